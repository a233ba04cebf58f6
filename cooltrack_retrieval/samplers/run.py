"""The input and output of every sampler, and the arithmetic of importance weights.

Samplers work in z, the coordinates in which every parameter's prior is a standard normal.
"""

import math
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

CHECKPOINT_SECONDS, CHECKPOINT_VERSION = 5.0, 7
_POOL_PARTS, _MOST_DRAWS = 8, 24
Region = Mapping[int, tuple[float, float]]  # the centre and the width of some coordinates of z


class Priors(Protocol):
    def from_normal(self, z: Array, /) -> Array:
        """Return the parameters at points of z. Both are (n, ndim)."""


class Density(Protocol):
    """What a sampler needs of a fit. Points are (n, ndim), or (ndim,) for `log_likelihood` and `prior_transform`."""

    ndim: int
    free_ndim: int  # without the model's errors, which stay near their priors and cost a sampler little
    is_slow: bool  # whether the likelihood has a user's term, whose cost is unknown

    @property
    def parameters(self) -> Priors: ...

    @property
    def thin_regions(self) -> Sequence[Region]:
        """The regions of z where the posterior may have modes too thin for random draws to find."""

    def prior_transform(self, u: Array, /) -> Array: ...

    def log_likelihood(self, x: Array, /) -> Array | float: ...

    def log_likelihoods(self, x: Array, /) -> Array: ...

    def on_model(self, x: Array, /) -> Array:
        """Return whether the model has a prediction at each point. Where it has none, the likelihood is zero."""


class LikelihoodBlock(Protocol):
    """One factor of a likelihood. It uses some ``columns`` of a point; other blocks use the first ``shared``."""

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
    """A density as a function of z, and the settings of one run of a sampler.

    If there are ``blocks``, the likelihood is their product.
    """

    density: Density
    seed: int
    effective_samples: int
    pool: Pool | None
    checkpoint: Path | None
    progress: bool
    blocks: Sequence[LikelihoodBlock] = ()

    @property
    def largest_block(self) -> int:
        """The largest number of free dimensions that a sampler must explore together."""
        return max((block.density.free_ndim for block in self.blocks), default=self.density.free_ndim)

    def by_block(
        self, function: Callable[["Run", int, np.random.Generator], Outcome], generator: np.random.Generator
    ) -> list[Outcome]:
        """Call ``function`` with each block's run, its index and its own generator, on several threads if possible."""
        seeds = generator.integers(2**63, size=len(self.blocks))

        def of_one(index: int) -> Outcome:
            return function(self.of_block(self.blocks[index]), index, np.random.default_rng(seeds[index]))

        indices = range(len(self.blocks))
        return on_threads(of_one, indices) if self.pool is None else list(map(of_one, indices))

    def of_block(self, block: LikelihoodBlock) -> "Run":
        """Return a run with these settings on one block alone."""
        return replace(self, density=block.density, blocks=())

    def parameters(self, z: Array) -> Array:
        """Return the parameters at points of z, (n, ndim)."""
        return self.density.parameters.from_normal(z)

    def log_likelihood(self, z: Array) -> Array:
        """Return ln L at points of z, (n, ndim)."""
        x = self.parameters(z)
        if not self.density.is_slow and self.pool is None:
            return self.density.log_likelihoods(x)
        # The points are split in the same way with and without a pool, so that matrix products round alike.
        return np.concatenate(self.map(self.density.log_likelihoods, np.array_split(x, min(_POOL_PARTS, len(x)))))

    def map(self, function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        return list(map(function, tasks) if self.pool is None else self.pool.map(function, list(tasks)))

    def prior_draws(self, generator: np.random.Generator, count: int) -> Array:
        """Return up to ``count`` points of the prior that are on the model, (n, ndim)."""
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
    """Points of z, (n, ndim), with the ln likelihood and the ln importance weight of each, (n,)."""

    z: Array
    log_likelihood: Array
    log_weight: Array


@dataclass(frozen=True)
class Draws:
    """A sampler's output: equally weighted samples of z, (n, ndim), and their ln likelihoods.

    ``trouble`` is empty if the sampler converged, and otherwise says why not. Consecutive samples belong to different
    ``chains``, in turn.
    """

    z: Array
    log_likelihood: Array
    effective_samples: float
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    trouble: str = ""
    chains: int = 1


def log_prior(z: Array) -> Array:
    """Return ln of the prior's density, a standard normal, at points (n, ndim)."""
    return -0.5 * (np.einsum("nd,nd->n", z, z) + z.shape[1] * math.log(2 * math.pi))


def as_normal(cube: Array) -> Array:
    """Return the z of points of the unit cube. It is finite even on the faces of the cube."""
    return ndtri(np.clip(cube, 1e-16, 1 - 1e-16))


def effective_size(log_weights: Array) -> float:
    """Return Kish's effective sample size of some ln weights."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def draws_for(share: float, log_weights: Array) -> int:
    """Return how many draws with weights like these give ``share`` of an effective sample, from 1 to 24."""
    check_any_likely(log_weights)
    return int(np.clip(round(share * len(log_weights) / effective_size(log_weights)), 1, _MOST_DRAWS))


def one_of_each_row(log_weights: Array, generator: np.random.Generator) -> tuple[Array, Array, Array]:
    """Choose one entry of each row of ln weights, (n, m), in proportion to its weight.

    Return the chosen columns, (n,); the weights normalised in each row, (n, m); and ln of each row's mean weight, (n,).
    """
    top = log_weights.max(axis=1)
    weights = np.exp(log_weights - np.where(np.isfinite(top), top, 0)[:, None]) + 1e-300
    total = weights.sum(axis=1)
    shares = weights / total[:, None]
    picks = (np.cumsum(shares[:, :-1], axis=1) < generator.random((len(top), 1))).sum(axis=1)
    return picks, shares, top + np.log(total / log_weights.shape[1])


def systematic(log_weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Return ``count`` indices by systematic resampling, in ascending order."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    picks = np.searchsorted(cumulative, (generator.random() + np.arange(count)) / count * cumulative[-1], side="right")
    return np.minimum(picks, len(cumulative) - 1)


def resampled(log_weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Return ``count`` indices by systematic resampling, in random order."""
    return generator.permutation(systematic(log_weights, count, generator))


def check_any_likely(log_likelihood: Array) -> None:
    """Raise `InputError` if almost none of these points of the prior has a likelihood above zero."""
    if np.isfinite(log_likelihood).sum() < 10:
        raise InputError(
            "Almost no point of the prior has a likelihood above zero. Check the extra term and the priors."
        )
