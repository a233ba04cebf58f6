"""What a posterior says of each quantity, and the one way in which that is written."""

import math
from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

import numpy as np

from ..fit.deviates import is_deviate
from ..keys import Key
from ..text import aligned
from ..units import Array, shown_unit, unit_of

Constraint = Literal["two-sided", "lower limit", "upper limit", "prior", "beyond the model"]
LIMIT_LEVEL = 0.95
LIMITS = ("lower limit", "upper limit")


class Mode(TypedDict):
    weight: float
    lower: float
    median: float
    upper: float


class Estimate(TypedDict):
    """The 50th, 16th and 84th percentiles. A limit has its 95% bound, and what is no measurement may have a reason."""

    median: float
    lower: float
    upper: float
    unit: str
    constraint: Constraint
    limit: NotRequired[float]
    reason: NotRequired[str]
    modes: NotRequired[list[Mode]]


def estimate_of(name: str, samples: Array, constraint: Constraint, reason: str = "") -> Estimate:
    lower, median, upper = np.quantile(samples, [0.16, 0.5, 0.84]).tolist()
    estimate = Estimate(median=median, lower=lower, upper=upper, unit=unit_of(name), constraint=constraint)
    if constraint in LIMITS:
        estimate["limit"] = float(np.quantile(samples, LIMIT_LEVEL if constraint == "upper limit" else 1 - LIMIT_LEVEL))
    if constraint == "beyond the model":
        estimate["reason"] = reason
    return estimate


def _decimals(estimate: Estimate) -> int:
    """Enough for two figures of the error."""
    median, lower, upper = estimate["median"], estimate["lower"], estimate["upper"]
    scale = max(min(upper - median, median - lower), 0.1 * (upper - lower))
    return max(0, 1 - math.floor(math.log10(scale))) if scale > 0 else 3


def interval(estimate: Estimate, form: str = "{} +{} -{}") -> str:
    """The median with its errors, or the value of a fixed quantity."""
    median, lower, upper = estimate["median"], estimate["lower"], estimate["upper"]
    if upper == lower:
        return f"{median:.5g}"
    return form.format(*(f"{x:.{_decimals(estimate)}f}" for x in (median, upper - median, median - lower)))


def _of_a_mode(estimate: Estimate, mode: Mode) -> Estimate:
    return Estimate(
        median=mode["median"], lower=mode["lower"], upper=mode["upper"], unit=estimate["unit"], constraint="two-sided"
    )


def with_modes(estimate: Estimate, modes: list[Mode] | None) -> Estimate:
    """So that it is written as its modes, if it has any, and never as a median between them."""
    return {**estimate, "modes": modes} if modes else estimate


def written(estimate: Estimate, form: str = "{} +{} -{}") -> str:
    """The interval, or that of each mode, or the bound of a limit, or that there is no estimate."""
    if estimate["constraint"] == "beyond the model":
        return "no estimate"
    if "modes" in estimate:
        return " or ".join(interval(_of_a_mode(estimate, mode), form) for mode in estimate["modes"])
    if estimate["constraint"] in LIMITS:
        return f"{'>' if estimate['constraint'] == 'lower limit' else '<'} {estimate['limit']:.{_decimals(estimate)}f}"
    return interval(estimate, form)


def in_full(estimate: Estimate) -> str:
    """`written`, with a limit's median and interval beside it."""
    is_limit = estimate["constraint"] in LIMITS and "modes" not in estimate
    return f"{written(estimate)} ({interval(estimate)})" if is_limit else written(estimate)


TEX_INTERVAL = "{}^{{+{}}}_{{-{}}}"


def typeset(estimate: Estimate) -> str:
    """`written`, as TeX mathematics."""
    return (
        written(estimate, TEX_INTERVAL)
        .replace("no estimate", r"\mathrm{no\ estimate}")
        .replace(" or ", r"\ \mathrm{or}\ ")
    )


def remark(estimate: Estimate) -> str:
    """What to say beside the numbers."""
    if "reason" in estimate:
        return estimate["reason"]
    if "modes" in estimate:
        return "separate modes, of weights " + " and ".join(f"{mode['weight']:.0%}" for mode in estimate["modes"])
    if estimate["constraint"] in LIMITS:
        return f"{estimate['constraint']}, {LIMIT_LEVEL:.0%}; median {interval(estimate)}"
    if estimate["upper"] == estimate["lower"]:
        return "fixed"
    return "unconstrained: set by the prior" if estimate["constraint"] == "prior" else ""


def worth_showing(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """All but the deviates of the model's errors, and a T_int that is the same as its T_eff."""

    def is_repeat(key: Key) -> bool:
        t_eff = estimates.get(str(Key(key.owner, "t_eff")))
        return key.name == "t_int" and t_eff is not None and written(t_eff) == written(estimates[str(key)])

    return {key: estimate for key, estimate in estimates.items() if not (is_repeat(Key.of(key)) or is_deviate(key))}


def tabulated(estimates: Mapping[str, Estimate]) -> str:
    """One indented line for each quantity."""
    return aligned([("", key, written(e), shown_unit(key), remark(e)) for key, e in worth_showing(estimates).items()])
