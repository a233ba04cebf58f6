"""Whether the data bound a quantity on both sides, on one, or not at all."""

from collections.abc import Mapping

import numpy as np

from ..fit.companion import Companion
from ..fit.problem import Problem
from ..units import Array
from .estimates import LIMITS, Constraint, quantiles_of_sorted
from .quantities import DERIVED, DERIVED_FOR_A_PAIR

# The data leave an end of the prior open if the likelihood there is at least this share of its peak.
OPEN = 0.25
# A posterior with this share of its peak density at the end of the prior is cut off there, not bounded.
_PILED = 0.1


def _ranks(posterior: Array, prior: Array) -> Array:
    """The sorted ranks of sorted samples among the prior's, as shares."""
    ranks = np.searchsorted(prior, posterior)
    # Samples that share a value, as those too faint for the table do, are spread over its ranks.
    tied = np.flatnonzero(prior.take(ranks, mode="clip") == posterior)
    if not tied.size:
        return ranks / len(prior)
    spread = np.zeros(len(ranks))
    spread[tied] = (np.searchsorted(prior, posterior[tied], "right") - ranks[tied]) * (tied * 0.618034 % 1)
    return np.sort(ranks + spread) / len(prior)


def constraint_of(posterior: Array, prior: Array) -> Constraint:
    """Which ends of the prior the data exclude, from sorted samples of both.

    In ranks of the prior's samples, the posterior's density is the marginal likelihood.
    """
    if posterior[0] == posterior[-1] or prior[0] == prior[-1]:
        return "prior"
    ranks = _ranks(posterior, prior)
    low, high = quantiles_of_sorted(ranks, [0.01, 0.99])
    window = (high - low) / 8
    if window * len(prior) < 3:
        return "two-sided"
    counts = np.diff(np.searchsorted(ranks, np.r_[low + window * np.arange(8), np.nextafter(high, 2)]))
    open_below, open_above = (np.sum(near) >= OPEN * counts.max() for near in (ranks < window, ranks > 1 - window))
    if open_below and open_above:
        return "prior" if counts.min() >= 0.5 * OPEN * counts.max() else "two-sided"
    return "upper limit" if open_below else "lower limit" if open_above else "two-sided"


def _is_piled(posterior: Array, prior: Array, limit: Constraint) -> bool:
    """Whether the posterior is still dense at the end of the prior that the data leave open."""
    sign = 1 if limit == "upper limit" else -1
    end, far = (sign * prior).min(), np.quantile(sign * posterior, 0.99)
    counts = np.histogram(np.maximum(sign * posterior, end), 16, (end, max(far, end)))[0]
    return bool(counts[0] >= _PILED * counts.max())


def constraints_of(problem: Problem, samples: Mapping[str, Array], prior: Mapping[str, Array]) -> dict[str, Constraint]:
    """Of every quantity, from its sorted samples, and sorted draws from the part of the prior that is on the model."""
    constraints = {key: constraint_of(samples[key], prior[key]) for key in samples}
    # A measured prior may bound the side that the data leave open. For a derived quantity, so may any prior.
    doubtful = [parameter.key for parameter in problem.parameters.sampled if parameter.prior.peaked]
    for companion in problem.companions:
        if not companion.data.only_limits:
            derived = [companion.key(name) for name in (*DERIVED, *DERIVED_FOR_A_PAIR) if name != "s0"]
            doubtful += [key for key in derived if key in samples]
    for key in doubtful:
        if constraints[key] in LIMITS and not _is_piled(samples[key], prior[key], constraints[key]):
            constraints[key] = "two-sided"
    for companion in problem.companions:
        if companion.key("s0") in samples and companion.key("s0") not in problem.names:
            constraints[companion.key("s0")] = _of_the_start(companion, constraints)
    return constraints


def _of_the_start(companion: Companion, constraints: Mapping[str, Constraint]) -> Constraint:
    """S0 follows the mass through the bounds, so only the fraction tells whether the data bear on it."""
    return constraints.get(companion.key("s0_fraction"), "prior")
