"""The likelihood of the shares of starts, by reweighting each object's posterior (Hogg et al. 2010).

The shares have a flat prior. Each object's likelihood is divided by its chance of having been found.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..results.starts import STARTS
from ..samplers.importance import sample
from ..samplers.run import Run
from ..units import Array
from .reweighting import interpolation


@dataclass(frozen=True, eq=False)
class Reweighted:
    """One fit under one mass prior. Each row of ``patterns`` counts its companions' starts.

    ``ln_weights``, (lattice, patterns), are their shares of its posterior, at each common error.
    ``ln_chances``, (lattice, companions, starts), are those of detection.
    """

    patterns: Array
    ln_weights: Array
    ln_chances: Array | None

    def reweighting(self, shares: Array) -> Array:
        """Of each pattern, from the fit's prior to each row of ``shares``."""
        return np.exp(np.log(len(STARTS) * shares) @ self.patterns.T)

    def log_likelihood(self, shares: Array, from_lattice: Array) -> Array:
        total = np.log(np.vecdot(self.reweighting(shares), np.exp(from_lattice @ self.ln_weights)))
        for ln_chances in () if self.ln_chances is None else self.ln_chances.swapaxes(0, 1):
            total -= np.log(np.vecdot(shares, np.exp(from_lattice @ ln_chances)))
        return total


class _Density:
    """As the samplers take it. A point is the shares, but for the last, and then the two common errors."""

    ndim = free_ndim = 4
    thin_regions = ()
    is_slow = False

    def __init__(self, objects: Sequence[Reweighted]) -> None:
        self.objects, self.parameters = objects, self

    def from_normal(self, z: Array, /) -> Array:
        rest = np.sqrt(ndtr(-z[..., 0]))
        return np.stack([1 - rest, rest * ndtr(z[..., 1]), z[..., 2], z[..., 3]], axis=-1)

    def prior_transform(self, u: Array, /) -> Array:
        return self.from_normal(ndtri(u))

    def log_likelihoods(self, x: Array, /) -> Array:
        shares, from_lattice = _shares_at(x), interpolation(x[:, 2:])
        return sum((one.log_likelihood(shares, from_lattice) for one in self.objects), np.zeros(len(x)))

    def log_likelihood(self, x: Array, /) -> float:
        return float(self.log_likelihoods(x[None])[0])

    def on_model(self, x: Array, /) -> Array:
        return np.ones(len(x), bool)


def _shares_at(x: Array) -> Array:
    return np.maximum(np.column_stack([x[:, :2], 1 - x[:, 0] - x[:, 1]]), 1e-12)


def sampled_shares(objects: Sequence[Reweighted], seed: int, effective_samples: int) -> tuple[Array, Array]:
    """The posterior of the shares, (n, 3), and of the common errors, (n, 2)."""
    run = Run(_Density(objects), seed, effective_samples, None, None, False)
    x = run.parameters(sample(run).z)
    return _shares_at(x), x[:, 2:]
