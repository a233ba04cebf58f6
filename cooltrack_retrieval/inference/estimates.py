"""What a posterior says of each quantity, and the one way in which that is written."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..forward.report import aligned
from ..units import Array, unit_of

if TYPE_CHECKING:
    from .retrieval import Retrieval

Estimate = dict[str, Any]
LIMIT_LEVEL = 0.95
LIMITS = ("lower limit", "upper limit")
# The data leave an end of the prior open if the likelihood there is at least this share of its peak.
_OPEN = 0.25


def constraint_of(posterior: Array, prior: Array) -> str:
    """Which ends of the prior the data exclude.

    In ranks of the prior's samples, the posterior's density is the marginal likelihood.
    """
    prior = np.sort(prior)
    if np.ptp(posterior) == 0 or np.ptp(prior) == 0:
        return "prior"
    ranks = np.searchsorted(prior, posterior) / len(prior)
    low, high = np.quantile(ranks, [0.01, 0.99])
    window = (high - low) / 8
    if window * len(prior) < 3:
        return "two-sided"
    counts = np.histogram(ranks, 8, (low, high))[0]
    open_below, open_above = (np.sum(near) >= _OPEN * counts.max() for near in (ranks < window, ranks > 1 - window))
    if open_below and open_above:
        return "prior" if counts.min() >= 0.5 * _OPEN * counts.max() else "two-sided"
    return "upper limit" if open_below else "lower limit" if open_above else "two-sided"


def estimate_of(name: str, samples: Array, constraint: str) -> Estimate:
    """The median with the 16th and 84th percentiles; for a limit, also its 95% bound."""
    lower, median, upper = np.quantile(samples, [0.16, 0.5, 0.84]).tolist()
    estimate = {"median": median, "lower": lower, "upper": upper, "unit": unit_of(name), "constraint": constraint}
    if constraint in LIMITS:
        estimate["limit"] = float(np.quantile(samples, LIMIT_LEVEL if constraint == "upper limit" else 1 - LIMIT_LEVEL))
    return estimate


def estimates_of(
    retrieval: "Retrieval", samples: Mapping[str, Array], prior: Mapping[str, Array]
) -> dict[str, Estimate]:
    """An estimate of every quantity; ``prior`` holds draws of them from the part of the prior that is on the model."""
    constraints = {name: constraint_of(samples[name], prior[name]) for name in samples}
    for name in retrieval.names:
        if constraints[name] in LIMITS and retrieval._priors[name].peaked:
            constraints[name] = "two-sided"  # the prior is a measurement, and bounds the other side
    for companion in retrieval._companions:
        own = {
            name.rpartition(".")[2]: name for name in samples if name == companion.full_name(name.rpartition(".")[2])
        }
        loose = companion.data.only_limits or {constraints[own["mass"]], constraints["age"]} & set(LIMITS)
        for name in own.values():
            if name not in retrieval.names and constraints[name] in LIMITS and not loose:
                constraints[name] = "two-sided"
        if "s0" in own and own["s0"] not in retrieval.names:
            # S0 follows the mass through the bounds, so only the fraction tells whether the data bear on it.
            constraints[own["s0"]] = constraints.get(own.get("s0_fraction", ""), "prior")
    return {name: estimate_of(name, samples[name], constraints[name]) for name in samples}


def written(estimate: Estimate) -> tuple[str, ...]:
    """The numbers to show, to two figures of the error: (median, plus, minus), (sign, limit) or (value,)."""
    median, lower, upper = estimate["median"], estimate["lower"], estimate["upper"]
    if upper == lower:
        return (f"{median:.5g}",)
    scale = max(min(upper - median, median - lower), 0.1 * (upper - lower))
    decimals = max(0, 1 - math.floor(math.log10(scale)))
    if estimate["constraint"] in LIMITS:
        return ">" if estimate["constraint"] == "lower limit" else "<", f"{estimate['limit']:.{decimals}f}"
    return f"{median:.{decimals}f}", f"+{upper - median:.{decimals}f}", f"-{median - lower:.{decimals}f}"


def typeset(estimate: Estimate) -> str:
    """`written`, as TeX mathematics."""
    parts = written(estimate)
    return "{}^{{{}}}_{{{}}}".format(*parts) if len(parts) == 3 else " ".join(parts)


def tabulated(estimates: Mapping[str, Estimate]) -> str:
    """One indented line for each quantity."""
    return aligned([("", name, " ".join(written(e)), e["unit"], remark(e)) for name, e in estimates.items()])


def remark(estimate: Estimate) -> str:
    """What to say beside the numbers."""
    if estimate["constraint"] in LIMITS:
        return f"{estimate['constraint']}, {LIMIT_LEVEL:.0%}"
    if estimate["upper"] == estimate["lower"]:
        return "fixed"
    return "unconstrained: set by the prior" if estimate["constraint"] == "prior" else ""
