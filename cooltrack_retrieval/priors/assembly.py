"""Turns what a user typed into the prior of a named parameter."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..forward.formation import Kind, Start
from ..units import Array, unit_of
from .chains import read_samples
from .distributions import Asymmetric, Distribution, LogUniform, Normal, Sampled, Soft, Uniform
from .notation import Quantity, parse

SCENARIOS = {"any": (0.0, 1.0), "cold": (0.0, 1 / 3), "warm": (1 / 3, 2 / 3), "hot": (2 / 3, 1.0)}
_POSITIVE = {"mass", "parallax", "distance", "s0", "calibration", "f_sed", "f_sed_refractory", "f_sed_volatile"}
_NOT_NEGATIVE = _POSITIVE | {"age", "delay", "model_error", "a_v", "t_irr", "core_mass"}
_EDGE = 1e-16


@dataclass(frozen=True)
class Prior:
    """A fixed ``value``, or a ``distribution``. A ``peaked`` one is itself a measurement."""

    text: str
    value: float = math.nan
    distribution: Distribution | None = None
    peaked: bool = False
    note: str = ""

    def quantile(self, share: Any) -> Array:
        """The inverse CDF, finite even at exactly 0 and 1."""
        share = np.minimum(np.maximum(share, _EDGE), 1 - _EDGE)
        return self.value + 0 * share if self.distribution is None else self.distribution.ppf(share)


def prior_of(name: str, given: Any, default: Uniform | LogUniform | Normal | None = None) -> Prior:
    """The prior that ``given`` describes. ``default`` serves when nothing is given, and is what a limit cuts."""
    if isinstance(given, Prior):
        return given
    if given is None and default is not None:
        return Prior(_described(default), distribution=default)
    if hasattr(given, "ppf") and hasattr(given, "logpdf"):
        label = getattr(getattr(given, "dist", None), "name", type(given).__name__)
        return Prior(f"a {label} distribution", distribution=given)
    quantity, floor = parse(given, name), 0.0 if name in _NOT_NEGATIVE else -np.inf
    numbers, form = quantity.numbers, quantity.form
    prior = Prior(quantity.text, peaked=form in ("normal", "asymmetric", "samples"), note=quantity.source)
    if form == "samples":
        samples, note = read_samples(quantity, name)
        if floor == 0 and samples.min() <= 0:
            raise InputError(f"{name} must be positive, but {np.sum(samples <= 0)} of its samples are not.")
        return replace(prior, distribution=Sampled(samples, floor == 0), note=note)
    if numbers[0] < floor or (numbers[0] == 0 and name in _POSITIVE and form in ("fixed", "normal", "asymmetric")):
        raise InputError(
            f"{name} = {quantity.text}: it {'must be positive' if name in _POSITIVE else 'cannot be negative'}."
        )
    if form == "fixed":
        return replace(prior, value=numbers[0])
    if form == "normal":
        return replace(prior, distribution=Normal(numbers[0], numbers[1], floor), peaked=numbers[0] > floor)
    if form == "asymmetric":
        if numbers[0] - numbers[2] <= floor:
            raise InputError(f"{name} = {quantity.text}: its 16th percentile must be above 0.")
        return replace(prior, distribution=Asymmetric(numbers[0], numbers[1], numbers[2], floor == 0))
    if form == "soft":
        return replace(prior, distribution=Soft(numbers[0], numbers[1], numbers[2], numbers[3], floor))
    if form in ("uniform", "loguniform"):
        return replace(prior, distribution=(Uniform if form == "uniform" else LogUniform)(*numbers))
    cut = _cut(name, quantity, default)
    return replace(prior, distribution=cut, note=_described(cut))


def _described(distribution: Uniform | LogUniform | Normal) -> str:
    if isinstance(distribution, Normal):
        return f"{distribution.mean:g} +- {distribution.sigma:g}, from {distribution.low:g} to {distribution.high:g}"
    return f"{type(distribution).__name__.lower()}({distribution.low:g}, {distribution.high:g})"


def _cut(name: str, limit: Quantity, default: Uniform | LogUniform | Normal | None) -> Uniform | LogUniform | Normal:
    if default is None and limit.form == "below" and name in _NOT_NEGATIVE - _POSITIVE:
        default = Uniform(0, np.inf)
    if default is None:
        raise InputError(f"{name} = {limit.text}: there is no default prior to cut. Give a range, as in uniform(a, b).")
    low = max(default.low, limit.numbers[0]) if limit.form == "above" else default.low
    high = min(default.high, limit.numbers[0]) if limit.form == "below" else default.high
    if low >= high:
        covered = f"{default.low:g} to {default.high:g} {unit_of(name)}".strip()
        raise InputError(f"{name} = {limit.text} is off the model: it leaves nothing of the range {covered}.")
    return Normal(default.mean, default.sigma, low, high) if isinstance(default, Normal) else type(default)(low, high)


def start_prior(given: Any) -> tuple[Start, Prior]:
    """The kind of start that an ``s0`` describes, and the prior of the number that goes with it.

    The bounds depend on mass, so a scenario is sampled as the fraction of the way from cold to hot.
    """
    if isinstance(given, tuple) and isinstance(given[0], Start):
        return given
    word = given.strip().lower() if isinstance(given, str) else None
    if word == "native":
        return Start(Kind.NATIVE, np.zeros(())), Prior("native", 0.0)
    if word in SCENARIOS:
        return Start(Kind.FRACTION, np.zeros(())), Prior(str(word), distribution=Uniform(*SCENARIOS[word]))
    if word and word.isalpha():
        raise unknown("s0, which also takes a number or a prior,", given, [*SCENARIOS, "native"])
    if word and (limit := parse(given, "s0")).form in ("below", "above"):
        cut = (-np.inf, limit.numbers[0]) if limit.form == "below" else (limit.numbers[0], np.inf)
        note = "uniform between the formation bounds, cut there"
        return Start(Kind.FRACTION, np.zeros(()), cut), Prior(limit.text, distribution=Uniform(0, 1), note=note)
    return Start(Kind.ENTROPY, np.zeros(())), prior_of("s0", given)
