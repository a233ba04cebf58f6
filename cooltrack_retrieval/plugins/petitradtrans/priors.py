"""Our priors as parameters of a ``RetrievalConfig``."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...files import PathLike
from ...fit.parsing import extra_of, target_of
from ...fit.problem import Problem
from ...model.formation import Kind
from ...model.model import Model, load_model
from ...model.reports import S0_RANGE
from ...options import DEFAULT_MODEL, Given
from ...priors.assembly import Prior, prior_of
from ...units import Array
from ..bodies import DEVIATES
from .evolution import OF_THE_START, THEIR_NAMES, check_clashes
from .interface import Configuration

# A start this hot is the track's own. petitRADTRANS's files hold numbers more readily than words.
NATIVE_S0 = S0_RANGE[1]


@dataclass(frozen=True)
class OurPrior:
    """The scalar inverse CDF that petitRADTRANS takes for a prior."""

    prior: Prior

    def __call__(self, share: float) -> float:
        return float(self.prior.quantile(share))


def _no_data(planet: object, parameters: dict[str, Array]) -> Array:
    return np.zeros(parameters["unused"].shape)


def _checked_priors(model: Model, given: Given) -> dict[str, Prior]:
    """The priors that a fit of ours would have, by our names."""
    # The unused parameter lets even a fit with all the others fixed be checked.
    problem = Problem(model, target_of(given, model, extra_of(_no_data, {"unused": "0..1"}, ())))
    (member,) = problem.members
    if why := member.why_off_model(problem.prior_transform(np.full(problem.ndim, 0.5))):
        raise InputError(f"petitRADTRANS stops if the middle of the prior is rejected, as it would be here. {why}")
    priors = {p.name: p.prior for p in problem.parameters.all if p.name != "unused"}
    if member.start.start.kind == Kind.NATIVE:
        priors.pop("s0", None)
        if model.description.has_entropy:
            priors["s0"] = Prior("native", NATIVE_S0)
    for name, edge in zip(("s0_min", "s0_max"), member.start.start.cut, strict=True):
        if math.isfinite(edge):
            priors[name] = Prior("", edge)
    return priors


def add_parameters(
    config: Configuration,
    model: Model | PathLike = DEFAULT_MODEL,
    *,
    age: object,
    mass: object = None,
    s0: object = None,
    radius_tolerance: float | None = None,
    sample_errors: bool = True,
    **axes: object,
) -> None:
    """Add evolution's parameters to a ``RetrievalConfig``, with priors in our notation and our defaults.

    ``radius_tolerance`` is a fraction, such as 0.1. It adds a free ``radius_factor`` with that scatter about 1,
    which makes the evolution model a prior on the radius rather than a law.
    A model with an error of its own also gets three deviates, which come last, unless ``sample_errors`` is False.
    """
    check_clashes(config.parameters)
    if radius_tolerance is not None and not 0 < radius_tolerance <= 0.3:
        raise InputError("radius_tolerance is a fraction of the radius, above 0 and at most 0.3.")
    loaded = load_model(model)
    loaded.check_axes(axes)
    priors = _checked_priors(loaded, {"age": age, "mass": mass, "s0": s0, **axes})
    deviates = {name: priors.pop(name) for name in DEVIATES if name in priors}
    if radius_tolerance:
        priors["radius_factor"] = prior_of("radius_factor", f"1 +- {radius_tolerance}")
    priors |= deviates if sample_errors else {}
    for name in (*OF_THE_START, "radius_factor", *DEVIATES):
        config.parameters.pop(name, None)  # of an earlier call
    for name, prior in priors.items():
        if prior.distribution is not None:
            config.add_parameter(THEIR_NAMES.get(name, name), True, float(prior.quantile(0.5)), OurPrior(prior))
        elif name not in loaded.axes or name in axes:
            config.add_parameter(THEIR_NAMES.get(name, name), False, prior.value)
