"""What every sampler is given, and what it gives back."""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ..cores import Outcome, Task, on_threads
from ..errors import InputError
from ..units import Array

CHECKPOINT_SECONDS, CHECKPOINT_VERSION = 5.0, 6
_POOL_PARTS, _MOST_DRAWS = 8, 24
Region = Mapping[int, tuple[float, float]]  # the centre and the width of some coordinates of z


class Priors(Protocol):
    def from_normal(self, z: Array, /) -> Array:
        """The prior transform of standard normal variables, (n, ndim)."""


class Density(Protocol):
    """All that a sampler knows of a fit. Points are (n, ndim), or for `log_likelihood` and the transform (ndim,)."""

    ndim: int
    free_ndim: int  # leaving out those that data seldom move far from their priors, which cost a sampler little
    is_slow: bool  # whether a point may take any time at all

    @property
    def parameters(self) -> Priors: ...

    @property
    def thin_regions(self) -> Sequence[Region]:
        """Where the posterior may have sheets that are too thin to meet by chance."""

    def prior_transform(self, u: Array, /) -> Array: ...

    def log_likelihood(self, x: Array, /) -> Array | float: ...

    def log_likelihoods(self, x: Array, /) -> Array: ...

    def on_model(self, x: Array, /) -> Array:
        """A quick test that fails only where the likelihood is zero."""


class Block(Protocol):
    """A factor of a likelihood, over some ``columns`` of its points. Only the first ``shared`` are in other blocks."""

    @property
    def density(self) -> Density: ...

    @property
    def columns(self) -> list[int]: ...

    @property
    def shared(self) -> int: ...


class Pool(Protocol):
    def map(self, function: Callable[[Task], Outcome], tasks: Iterable[Task], /) -> Iterable[Outcome]: ...


@dataclass(frozen=True)
class Run:
    """A density as a function of z, and the settings of one run.

    The density is the product of its ``blocks``, if it has any.
    """

    density: Density
    seed: int
    effective_samples: int
    pool: Pool | None
    checkpoint: Path | None
    progress: bool
    blocks: Sequence[Block] = ()

    @property
    def largest_block(self) -> int:
        """The most free dimensions that must be explored together."""
        return max((block.density.free_ndim for block in self.blocks), default=self.density.free_ndim)

    def by_block(
        self, function: Callable[["Run", int, np.random.Generator], Outcome], generator: np.random.Generator
    ) -> list[Outcome]:
        """``function`` of each block's run, its index and a generator of its own, on as many cores as there are."""
        seeds = generator.integers(2**63, size=len(self.blocks))

        def of_one(index: int) -> Outcome:
            return function(self.of(self.blocks[index]), index, np.random.default_rng(seeds[index]))

        indices = range(len(self.blocks))
        return on_threads(of_one, indices) if self.pool is None else list(map(of_one, indices))

    def of(self, block: Block) -> "Run":
        return replace(self, density=block.density, blocks=())

    def parameters(self, z: Array) -> Array:
        return self.density.parameters.from_normal(z)

    def log_likelihood(self, z: Array) -> Array:
        x = self.parameters(z)
        if not self.density.is_slow and self.pool is None:
            return self.density.log_likelihoods(x)
        # The same parts with a pool as without, so that matrix products round alike.
        return np.concatenate(self.map(self.density.log_likelihoods, np.array_split(x, min(_POOL_PARTS, len(x)))))

    def map(self, function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        return list(map(function, tasks) if self.pool is None else self.pool.map(function, list(tasks)))

    def prior_draws(self, generator: np.random.Generator, count: int) -> Array:
        """Up to ``count`` points of the prior that are on the model."""
        kept: list[Array] = []
        tried = 0
        while (found := sum(map(len, kept))) < count and tried < 4_000_000:
            likely_enough = int(1.1 * (count - found) * (tried + 1) / (found + 1)) + 10
            z = generator.standard_normal((min(likely_enough, max(count, tried)), self.density.ndim))
            kept.append(z[self.density.on_model(self.parameters(z))])
            tried += len(z)
        return np.concatenate(kept)[:count]

    def check_picklable(self, why: str) -> None:
        try:
            pickle.dumps(self.density)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"{why} must pickle the fit, and cannot: {error}. Define `extra` at the top of a module."
            ) from None


class Points(NamedTuple):
    """Weighted points, (n, ndim), with their ln L."""

    z: Array
    log_likelihood: Array
    log_weight: Array


@dataclass(frozen=True)
class Draws:
    """Equally weighted samples in z, with their ln L. ``trouble`` says why they have not converged, if so."""

    z: Array
    log_likelihood: Array
    effective_samples: float
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    trouble: str = ""
    chains: int = 1


def as_normal(cube: Array) -> Array:
    """Points of the unit cube as z, finite even on its faces."""
    return ndtri(np.clip(cube, 1e-16, 1 - 1e-16))


def effective_size(log_weights: Array) -> float:
    """Kish's effective sample size."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def draws_for(share: float, log_weights: Array) -> int:
    """How many draws like these make that share of an effective one; but at least one, and never a great many."""
    check_any_likely(log_weights)
    return int(np.clip(round(share * len(log_weights) / effective_size(log_weights)), 1, _MOST_DRAWS))


def one_of_each_row(log_weights: Array, generator: np.random.Generator) -> tuple[Array, Array, Array]:
    """A column of each row, drawn by weight; each entry's share of its row; and the ln of each row's mean weight."""
    top = log_weights.max(axis=1)
    weights = np.exp(log_weights - np.where(np.isfinite(top), top, 0)[:, None]) + 1e-300
    total = weights.sum(axis=1)
    shares = weights / total[:, None]
    picks = (np.cumsum(shares[:, :-1], axis=1) < generator.random((len(top), 1))).sum(axis=1)
    return picks, shares, top + np.log(total / log_weights.shape[1])


def systematic(log_weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Indices by systematic resampling, in order."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    picks = np.searchsorted(cumulative, (generator.random() + np.arange(count)) / count * cumulative[-1], side="right")
    return np.minimum(picks, len(cumulative) - 1)


def resampled(log_weights: Array, count: int, generator: np.random.Generator) -> Array:
    """The same in random order."""
    return generator.permutation(systematic(log_weights, count, generator))


def next_power(log_base: Array, log_likelihood: Array, power: float, wanted: float) -> float:
    """The highest power of the likelihood, from ``power`` to 1, whose weights keep ``wanted`` effective samples."""
    if effective_size(log_base + log_likelihood) >= wanted:
        return 1.0
    low, high = -40.0, 0.0  # in the logarithm of the step, which may be tiny
    for _ in range(14):
        middle = 0.5 * (low + high)
        enough = effective_size(log_base + (power + (1 - power) * np.exp(middle)) * log_likelihood) >= wanted
        low, high = (middle, high) if enough else (low, middle)
    return float(power + (1 - power) * np.exp(low))


def check_any_likely(log_likelihood: Array) -> None:
    """Refuse a likelihood that rejects the whole prior."""
    if np.isfinite(log_likelihood).sum() < 10:
        raise InputError(
            "Almost no point of the prior has a likelihood above zero. Check the extra term and the priors."
        )
