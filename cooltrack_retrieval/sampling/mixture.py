"""A Gaussian mixture fitted to samples, with wide tails and a share of the prior, to propose from."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..units import Array

_ITERATIONS = 10
# Each component has a twin this much wider, with this share of its weight; and the prior has a share too.
_WIDE, _WIDE_SHARE, _PRIOR_SHARE = 1.7, 0.25, 0.03
# One more spans all the samples, for what lies between the modes and for the ends of ridges.
_SPAN, _SPAN_SHARE = 1.5, 0.05
_CHUNK = 2048  # points whose terms stay in the cache


@cache
def _pairs(ndim: int) -> tuple[Array, ...]:
    return np.triu_indices(ndim + 1)


def _products(y: Array) -> Array:
    """1, each coordinate, and each product of two, (terms, n), from (ndim, n). A Gaussian's ln is linear in them."""
    padded, (first, second) = np.concatenate([np.ones((1, y.shape[1])), y]), _pairs(len(y))
    return padded[first] * padded[second]


def _coefficients(weights: Array, means: Array, roots: Array) -> Array:
    """Those of `_products` in the ln of each weighted component, but for the 2π, (components, terms)."""
    inverse, (first, second) = np.linalg.inv(roots), _pairs(means.shape[1])
    affine = np.concatenate([-inverse @ means[..., None], inverse], axis=2)
    found = (affine.transpose(0, 2, 1) @ affine)[:, first, second] * np.where(first == second, -0.5, -1.0)
    found[:, 0] += np.log(weights) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return found


def _relative(log_terms: Array) -> tuple[Array, Array]:
    """Each column over its largest entry, and the ln of that. Single precision is ample, and several times faster."""
    top = log_terms.max(axis=0)
    return np.exp(np.maximum(log_terms - top, -60.0).astype(np.float32)), top


def _nearest_seeds(y: Array, counts: Array, components: int, generator: np.random.Generator) -> Array:
    """Which points, (ndim, n), are nearest to each of some seeds, which are spread out as in k-means++."""
    distances: list[Array] = []
    nearest, chance = np.full(len(counts), np.inf), counts
    while len(distances) < components and (cumulative := np.cumsum(chance))[-1] > 0:
        seed = np.searchsorted(cumulative, generator.random() * cumulative[-1], side="right")
        distances.append(((y - y[:, seed, None]) ** 2).sum(axis=0))
        nearest = np.minimum(nearest, distances[-1])
        chance = counts * nearest
    return np.array(distances) == nearest


@dataclass(frozen=True, eq=False)
class Mixture:
    """``roots`` are the Cholesky factors of the covariances.

    Densities are computed in ``whitening @ (z - centre)``, where the thinnest ridge keeps its precision.
    """

    weights: Array
    means: Array
    roots: Array
    centre: Array
    whitening: Array

    @classmethod
    def prior(cls, ndim: int) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, ndim)), np.eye(ndim)[None], np.zeros(ndim), np.eye(ndim))

    @classmethod
    def fitted(
        cls, z: Array, generator: np.random.Generator, components: int = 8, counts: Array | None = None
    ) -> "Mixture":
        """By expectation-maximisation, to points (n, ndim) that each stand for ``counts`` samples."""
        ndim, counts = z.shape[1], np.ones(len(z)) if counts is None else counts
        centre, unit, (first, second) = counts @ z / counts.sum(), np.eye(ndim), _pairs(ndim)
        offsets = (z - centre).T
        overall = (offsets * counts) @ offsets.T / counts.sum()
        colouring = np.linalg.cholesky(overall + (1e-16 + 1e-13 * overall.trace()) * unit)
        whitening = np.linalg.inv(colouring)
        y = whitening @ offsets
        products, shares = _products(y), _nearest_seeds(y, counts, components, generator) * counts
        moments = np.empty((len(shares), ndim + 1, ndim + 1))
        for _ in range(_ITERATIONS):
            moments[:, first, second] = moments[:, second, first] = shares @ products.T
            sizes = moments[:, 0, 0] + 1e-9
            means = moments[:, 0, 1:] / sizes[:, None]
            scatter = moments[:, 1:, 1:] - moments[:, 1:, :1] * means[:, None]
            # A few imagined samples keep a component of few real ones from collapsing.
            roots = np.linalg.cholesky((scatter + 0.01 * ndim * unit) / (sizes[:, None, None] + ndim / 4))
            relative = _relative(_coefficients(sizes, means, roots) @ products)[0]
            shares = relative * (counts / relative.sum(axis=0))
        weights = (1 - _SPAN_SHARE - _PRIOR_SHARE) * sizes / sizes.sum()
        means, roots = centre + means @ colouring.T, colouring @ roots
        return cls(
            np.concatenate([(1 - _WIDE_SHARE) * weights, _WIDE_SHARE * weights, [_SPAN_SHARE, _PRIOR_SHARE]]),
            np.concatenate([means, means, [centre, np.zeros(ndim)]]),
            np.concatenate([roots, _WIDE * roots, [_SPAN * colouring, unit]]),
            centre,
            whitening,
        )

    def with_share_of(self, other: "Mixture", share: float) -> "Mixture":
        return replace(
            self,
            weights=np.concatenate([(1 - share) * self.weights, share * other.weights]),
            means=np.concatenate([self.means, other.means]),
            roots=np.concatenate([self.roots, other.roots]),
        )

    @property
    def ndim(self) -> int:
        return len(self.centre)

    @cached_property
    def _terms(self) -> Array:
        found = _coefficients(self.weights, (self.means - self.centre) @ self.whitening.T, self.whitening @ self.roots)
        found[:, 0] += np.log(self.whitening.diagonal()).sum()
        return found

    def shares(self, z: Array) -> tuple[Array, Array]:
        """Each component's share of each point, unnormalised, (components, n); and `log_ratio`."""
        relative, top = _relative(self._terms @ _products(self.whitening @ (z - self.centre).T))
        return relative, top + np.log(relative.sum(axis=0)) + 0.5 * np.einsum("nd,nd->n", z, z)

    def log_ratio(self, z: Array) -> Array:
        """ln of its density over the prior's."""
        return np.concatenate([self.shares(z[at : at + _CHUNK])[1] for at in range(0, len(z), _CHUNK)])

    def draw(self, uniform: Array, normal: Array) -> Array:
        """Points from uniform numbers, (n,), which pick components, and normal ones, (n, ndim)."""
        picked = np.searchsorted(np.cumsum(self.weights[:-1]), uniform)
        return self.means.take(picked, axis=0) + np.einsum("nij,nj->ni", self.roots.take(picked, axis=0), normal)


class Conditional:
    """A mixture's later coordinates, given the first ``given`` of them."""

    def __init__(self, joint: Mixture, given: int) -> None:
        self._joint, known, rest = joint, slice(given), slice(given, None)
        roots = joint.roots[:, known, known]
        self._marginal = Mixture(
            joint.weights, joint.means[:, known], roots, joint.centre[known], joint.whitening[known, known]
        )
        gain = joint.roots[:, rest, known] @ np.linalg.inv(roots)
        self._offsets = joint.means[:, rest] - (gain @ joint.means[:, known, None])[..., 0]
        self._maps = np.concatenate([gain, joint.roots[:, rest, rest]], axis=2)

    def draw(self, known: Array, tries: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Whole points, (n * tries, ndim), at each of the known, (n, given); and their conditional `log_ratio`."""
        (count, given), (shares, log_marginal) = known.shape, self._marginal.shares(known)
        cumulative = np.cumsum(shares, axis=0, dtype=float)
        # Each point's tries are spread evenly over the components.
        ends = np.minimum(np.floor(cumulative / cumulative[-1] * tries + generator.random(count)), tries).astype(int)
        repeats = np.diff(ends, axis=0, prepend=0).T.ravel()
        picked = np.repeat(np.tile(np.arange(len(shares)), count), repeats)
        normal = generator.standard_normal((len(picked), self._joint.ndim - given))
        z = np.concatenate([np.repeat(known, tries, axis=0), normal], axis=1)
        z[:, given:] = self._offsets.take(picked, axis=0) + np.einsum("nij,nj->ni", self._maps.take(picked, axis=0), z)
        return z, self._joint.log_ratio(z) - np.repeat(log_marginal, tries)
