"""Priors of one parameter that depend on the values of others."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from ..mixtures import Mixture
from ..units import Array
from .distributions import Distribution, Tabulated, clip_probability

_SHARES = clip_probability(0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 2001)))
_FARTHEST, _HALVINGS = 7.0, 13


class ConditionalPrior(Protocol):
    """A `Distribution` that depends on other parameters. ``parents`` are their keys; methods take their values."""

    parents: tuple[str, ...]

    def ppf(self, q: Array, /, *parents: Array) -> Array: ...

    def logpdf(self, x: Array, /, *parents: Array) -> Array: ...


class TruncatedAbove:
    """A distribution that is truncated above at the value of another parameter, and renormalised."""

    def __init__(self, distribution: Distribution, parent: str) -> None:
        self.parents: tuple[str, ...] = (parent,)
        self._distribution, self._quantiles = distribution, distribution.ppf(_SHARES)

    def ppf(self, q: Array, /, *parents: Array) -> Array:
        return self._distribution.ppf(clip_probability(q * self._share_below(parents[0])))

    def logpdf(self, x: Array, /, *parents: Array) -> Array:
        return np.where(x <= parents[0], self._distribution.logpdf(x) - np.log(self._share_below(parents[0])), -np.inf)

    def _share_below(self, cut: Array) -> Array:
        return np.interp(cut, self._quantiles, _SHARES)


class ColumnGivenOthers:
    """The distribution of one column of a table of posterior samples, given the columns before it.

    Each column keeps its own marginal density, and ``mixture`` is the joint density of their normal scores.
    """

    def __init__(self, marginals: Sequence[Tabulated], mixture: Mixture, parents: Sequence[str]) -> None:
        self.parents, self._marginals, count = tuple(parents), marginals, len(parents)
        self._of_parents, (intercepts, slopes) = mixture.marginal(count), mixture.regression(count)
        self._intercepts, self._slopes = intercepts[:, :1], slopes[:, 0]
        self._widths = mixture.roots[:, count, count, None]

    def ppf(self, q: Array, /, *parents: Array) -> Array:
        weights, means, widths = self._given(parents)
        # A vectorised bisection, because scipy.optimize.elementwise.find_root takes ten times as long for one point.
        low, step = np.full(weights.shape[1], -_FARTHEST), 2 * _FARTHEST
        below, above, shares = np.zeros(low.shape), np.ones(low.shape), np.ravel(q)
        for _ in range(_HALVINGS):
            step /= 2
            middle = np.sum(weights * ndtr((low + step - means) / widths), axis=0)
            is_under = middle < shares
            low, below, above = (
                low + step * is_under,
                np.where(is_under, middle, below),
                np.where(is_under, above, middle),
            )
        scores = low + step * np.clip((shares - below) / np.maximum(above - below, 1e-300), 0, 1)
        return self._marginals[-1].ppf(ndtr(scores)).reshape(np.shape(q))

    def logpdf(self, x: Array, /, *parents: Array) -> Array:
        (weights, means, widths), scores = self._given(parents), normal_scores(self._marginals[-1], np.ravel(x))
        terms = 0.5 * (scores**2 - ((scores - means) / widths) ** 2)
        return logsumexp(terms, axis=0, b=weights / widths).reshape(np.shape(x)) + self._marginals[-1].logpdf(x)

    def _given(self, parents: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Return the weights, means and widths of the Gaussians in this column's normal score, each (components, n)."""
        scores = np.array([normal_scores(own, np.ravel(x)) for own, x in zip(self._marginals, parents, strict=False)])
        weights = self._of_parents.responsibilities(scores.T)[0].astype(float)
        return weights / weights.sum(axis=0), self._intercepts + self._slopes @ scores, self._widths


def normal_scores(marginal: Tabulated, x: Array) -> Array:
    """Return the standard normal values that have the same quantiles as ``x`` has in its distribution."""
    return np.clip(ndtri(marginal.cdf(x)), -_FARTHEST, _FARTHEST)
