"""A fit as a function of its parameters alone: the likelihood, summed over the evolution's errors."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..model.kernel.quadrature import TALLY, absorb, propose
from ..priors.distributions import from_normal
from ..units import Array
from .deviates import Sharing, is_deviate
from .flashes import may_flash
from .likelihood import Likelihood
from .member import Member
from .parameters import Parameter, Parameters
from .problem import Problem

SYSTEM_NOTE = (
    "log_likelihood treats the model's errors as each companion's own, so a sampler of yours would average them away. "
    "With sample_errors=True they are shared, as they are in `run`."
)
_REACH, _QUANTILES = 8.0, 1601
_NODES_AT_ONCE = 20_000
_RARE = 4.5  # the ln of one over the share of the errors' prior that fits


@cache
def _nodes(ndim: int, is_search: bool) -> tuple[Array, int]:
    """Standard normal ones, (stages, nodes, ndim), and how many of each stage stay with the prior: few, or most."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    count = 128 if ndim <= 3 else 512 if ndim <= 8 else 2048
    stages, sizes = (16, (2048, 2 * count)) if is_search else (64, (count // 16, count))
    parts = [qmc.Sobol(ndim, rng=size + at * is_search).random(stages * size) for at, size in enumerate(sizes)]
    return ndtri(np.concatenate([part.reshape(stages, -1, ndim) for part in parts], axis=1)), sizes[0]


class _Sum:
    """Of the factor of a likelihood that is these ``members``', over the ``errors`` that it depends on."""

    def __init__(self, factor: Callable[[Array], Array], members: Sequence[Member], errors: list[Parameter]) -> None:
        sampled = members[0].parameters.sampled
        self._factor, self._members, self._ndim = factor, members, len(sampled)
        self._columns = np.array([sampled.index(error) for error in errors])
        scores = np.linspace(-_REACH, _REACH, _QUANTILES)
        self._quantiles = np.array([from_normal(e.prior.distribution, scores) for e in errors if e.prior.distribution])

    def __call__(self, x: Array) -> Array:
        ndim = self._columns.size
        means, roots = np.zeros((len(x), ndim)), np.zeros((len(x), ndim, ndim)) + np.eye(ndim)
        found = self._summed(x, means, roots, False)
        # Where only rare errors fit, the sheet of a flash may count for more, and be too thin for so few nodes.
        is_rare = (0.5 * means**2 - np.log(roots.diagonal(axis1=1, axis2=2))).sum(axis=1) > _RARE
        if is_rare.any() and (again := is_rare & np.any([may_flash(one, x) for one in self._members], axis=0)).any():
            found[again] = self._summed(x[again], means[again], roots[again], True)
        return found

    def _summed(self, x: Array, means: Array, roots: Array, is_search: bool) -> Array:
        """From these proposals, which it adapts in place. In a search every stage counts."""
        (nodes, from_prior), ndim = _nodes(self._columns.size, is_search), self._columns.size
        count, size = nodes.shape[1], max(_NODES_AT_ONCE // nodes.shape[1], 1)
        if len(x) > size:
            parts = (slice(first, first + size) for first in range(0, len(x), size))
            return np.concatenate([self._summed(x[part], means[part], roots[part], is_search) for part in parts])
        tallies, active = np.zeros((len(x), len(TALLY))), np.arange(len(x))
        tallies[:, :2], tallies[:, TALLY.index("is_settled")] = -np.inf, is_search
        points, z = np.zeros((len(x) * count, self._ndim)), np.empty((len(x) * count, ndim))
        log_ratios, weights = np.empty(len(z)), np.empty(count)
        for stage, own in enumerate(nodes):
            rows = active.size * count
            if not rows:
                break
            errors = self._quantiles, _REACH, self._columns
            propose(x, active, own, from_prior, means, roots, *errors, points, z, log_ratios)
            log_weights = self._factor(points[:rows]) + log_ratios[:rows]
            active = active[: absorb(stage, active, z, log_weights, means, roots, tallies, weights)]
        return tallies[:, 0] - np.log(np.maximum(tallies[:, 2], 1))


class Marginal:
    """``parameters`` are those of the problem but for the errors, which come last there."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.parameters = Parameters(p for p in problem.parameters.all if not is_deviate(p.name))

    @cached_property
    def _sums(self) -> list[_Sum]:
        problem = self._problem
        if problem.target.is_system:
            problem = Problem(problem.model, problem.target, Sharing.NONE, problem.members)
        errors = [parameter for parameter in problem.parameters.sampled if is_deviate(parameter.name)]
        if problem.target.extra or not problem.target.is_system:
            return [_Sum(problem.log_likelihoods, problem.members, errors)]
        return [
            _Sum(Likelihood([member]), [member], [error for error in errors if error.owner == member.label])
            for member in problem.members
        ]

    def log_likelihoods(self, x: Array) -> Array:
        """At contiguous points, (n, ndim)."""
        first, *others = (factor(x) for factor in self._sums)
        return sum(others, first)

    def log_likelihood(self, x: ArrayLike) -> Array | float:
        """A float for (ndim,), an array for (n, ndim)."""
        points = self.parameters.points(x)
        return self.log_likelihoods(points) if points.ndim == 2 else float(self.log_likelihoods(points[None])[0])
