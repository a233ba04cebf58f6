"""A Gaussian mixture fitted to samples, with wide tails and a share of the prior, to propose from."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..units import Array
from .run import Region

_ITERATIONS = 10  # every third is denoised, as the last must be
# A draw where the posterior is and the mixture is not spoils thousands of others, so the mixture errs on the wide side.
# Each component is widened a little, and has a twin that is widened more, with this share of its weight.
_CORE, _WIDE, _WIDE_SHARE = 1.2, 2.4, 0.33
# One more spans all the samples, for the ends of ridges and for thin sheets between them. The prior has a share too.
_SPAN, _SPAN_SHARE, _PRIOR_SHARE = 1.5, 0.2, 0.03
_MOST_WIDENED_AXES = 2.5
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


def _denoised(covariances: Array, sizes: Array) -> Array:
    """Their roots. Along an axis where so many samples cannot tell a variance from 1, it is 1."""
    variances, axes = np.linalg.eigh(covariances)
    ln_variances, noise = np.log(variances), 2 * np.sqrt(np.minimum(variances.shape[1] / sizes[:, None], 1))
    variances = np.exp(np.sign(ln_variances) * np.sqrt(np.maximum(ln_variances**2 - noise**2, 0)))
    return np.linalg.cholesky((axes * variances[:, None, :]) @ axes.swapaxes(1, 2))


def _widened(roots: Array, factor: float) -> Array:
    """Wider by that factor along their narrow axes, but to no more than 1, past which draws would only be wasted.

    Each axis that is widened costs draws, so if many are narrow they share what a few would get.
    """
    axes, widths, _ = np.linalg.svd(roots)
    growth = np.clip(-np.log(widths), 0, np.log(factor))
    most = _MOST_WIDENED_AXES * np.log(factor)
    widths *= np.exp(growth * most / np.maximum(growth.sum(axis=-1, keepdims=True), most))
    # A triangular root, without the squares that would cost a thin axis its digits.
    upper = np.linalg.qr((axes * widths[..., None, :]).swapaxes(-1, -2)).R
    return upper.swapaxes(-1, -2) * np.sign(np.diagonal(upper, axis1=-2, axis2=-1))[..., None, :]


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
        independent = counts.sum() / (counts @ counts)  # what a sample is worth, if some are repeats
        for iteration in range(_ITERATIONS):
            moments[:, first, second] = moments[:, second, first] = shares @ products.T
            sizes = moments[:, 0, 0] + 1e-9
            means = moments[:, 0, 1:] / sizes[:, None]
            scatter = moments[:, 1:, 1:] - moments[:, 1:, :1] * means[:, None]
            # A few imagined samples keep a component of few real ones from collapsing.
            covariances = (scatter + 0.01 * ndim * unit) / (sizes[:, None, None] + ndim / 4)
            roots = np.linalg.cholesky(covariances) if iteration % 3 else _denoised(covariances, independent * sizes)
            relative = _relative(_coefficients(sizes, means, roots) @ products)[0]
            shares = relative * (counts / relative.sum(axis=0))
        weights = (1 - _SPAN_SHARE - _PRIOR_SHARE) * sizes / sizes.sum()
        span = _widened(colouring, _SPAN)
        means, roots = centre + means @ colouring.T, np.linalg.solve(span, colouring) @ roots
        return cls(
            np.concatenate([(1 - _WIDE_SHARE) * weights, _WIDE_SHARE * weights, [_SPAN_SHARE, _PRIOR_SHARE]]),
            np.concatenate([means, means, [centre, np.zeros(ndim)]]),
            np.concatenate([span @ _widened(roots, _CORE), span @ _widened(roots, _WIDE), [span, unit]]),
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

    def with_region(self, region: Region, share: float) -> "Mixture":
        """With one more component, which in all other coordinates spans the samples."""
        columns, (centres, widths) = list(region), np.transpose(list(region.values()))
        span = _widened(np.linalg.inv(self.whitening), _SPAN)
        mean, covariance = self.centre.copy(), span @ span.T
        covariance[columns], covariance[:, columns] = 0, 0
        mean[columns], covariance[columns, columns] = centres, widths**2
        root = np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal()))
        return self.with_share_of(replace(self, weights=np.ones(1), means=mean[None], roots=root[None]), share)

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
