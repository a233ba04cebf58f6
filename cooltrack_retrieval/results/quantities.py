"""The sampled and the derived quantities at each sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fit.companion import Bodies, Companion
from ..fit.data import Data
from ..fit.pairs import total_log_l
from ..fit.problem import Problem
from ..model.kernel import DatumForm
from ..model.prediction import Prediction
from ..units import LN10, Array

_TRIES = 40  # draws of the errors, of which one is kept by its likelihood under the limits and ranges


def _errors_given_data(data: Data, bodies: Sequence[Bodies], moments: Array, generator: np.random.Generator) -> Array:
    """Draw the surrogate's errors in log L and ln R, (n, 2), conditional on the data.

    ``moments`` come from `Likelihood.surrogate_errors`, which uses the measurements. Limits and ranges are applied
    here, by resampling.
    """
    limits = {name: datum for name, datum in data.bulk.items() if datum.form != DatumForm.MEASURED}
    luminosity, radius, luminosity_variance, covariance, radius_variance = moments.T
    first, second = generator.standard_normal((2, _TRIES if limits else 1, len(moments)))
    spread = np.sqrt(np.maximum(luminosity_variance, 1e-20))
    left = np.sqrt(np.maximum(radius_variance - (covariance / spread) ** 2, 0))
    tries = np.stack([luminosity + spread * first, radius + covariance / spread * first + left * second], axis=-1)
    if not limits:
        return tries[0]
    found = [with_errors(body.prediction, tries) for body in bodies]
    log_l = total_log_l([(own.log_l, body.moved) for own, body in zip(found, bodies, strict=True)])
    chances = generator.gumbel(size=first.shape)
    for name, datum in limits.items():
        chances += datum.log_likelihood_of_limit(log_l if name == "log_l" else getattr(found[0], name))
    return tries[chances.argmax(axis=0), np.arange(len(moments))]


def with_errors(prediction: Prediction, errors: Array) -> Prediction:
    """Return the prediction with the surrogate's errors, (..., n, 2), applied. The absorbed starlight is unchanged."""
    log_l, ln_radius = prediction.error["log_l"] * errors[..., 0], prediction.error["radius"] * errors[..., 1]
    starlight, heat = prediction.t_eff**4 - prediction.t_int**4, np.exp(LN10 * log_l - 2 * ln_radius)
    # Where starlight is most of T_eff, the exponential keeps T_int real.
    gain = (heat - 1) * (prediction.t_eff / prediction.t_int) ** 4
    own_heat = np.where((gain > -0.5) | (starlight <= 0), 1 + gain, 0.5 * np.exp(np.minimum(2 * gain + 1, 0)))
    t_eff = (prediction.t_int**4 * own_heat + starlight) ** 0.25
    return replace(
        prediction,
        log_l=prediction.log_l + (2 * ln_radius + 4 * np.log(t_eff / prediction.t_eff)) / LN10,
        radius=prediction.radius * np.exp(ln_radius),
        log_g=prediction.log_g - 2 * ln_radius / LN10,
        t_eff=t_eff,
        t_int=np.where(starlight > 0, prediction.t_int * own_heat**0.25, t_eff),
    )


DERIVED = ("s0", "radius", "t_int", "t_eff", "log_g", "log_l", "entropy")
DERIVED_FOR_A_PAIR = ("secondary_t_eff", "secondary_log_l", "total_log_l")
MASSES = ("mass", "secondary_mass", "total_mass", "mass_ratio")


def quantities_at(problem: Problem, x: Array, generator: np.random.Generator, given_data: bool) -> dict[str, Array]:
    """Return every quantity at the points ``x``, (n, ndim). Mass, age and S0 come first, even if they are fixed.

    A named model's small interpolation errors are not parameters, so they are drawn here: conditional on the data if
    ``given_data``, and otherwise from their prior.
    """
    age = problem.parameters.column(problem.companions[0].own("age"), x)
    columns = {"age": age} if len(problem.companions) > 1 else {}
    for companion in problem.companions:
        values = companion.values(x)
        columns[companion.key("mass")] = values.mass
        if values.secondary_mass is not None:
            columns[companion.key("secondary_mass")] = values.secondary_mass
            columns[companion.key("total_mass")] = values.mass + values.secondary_mass
        columns["age"], bodies = age, companion.bodies(values)
        if companion.blur:
            error = {"log_l": np.array(companion.blur), "radius": np.zeros(())}
            bodies = [replace(body, prediction=replace(body.prediction, error=error)) for body in bodies]
        found = [body.prediction for body in bodies]
        if companion.has_surrogate_errors:
            errors = generator.standard_normal((len(x), 2))
            if given_data:
                errors = _errors_given_data(
                    companion.data, bodies, problem.likelihood.surrogate_errors(companion, x), generator
                )
            found = [with_errors(body.prediction, np.where(body.moved[:, None], 0, errors)) for body in bodies]
        columns |= _derived_columns(companion, found, [body.moved for body in bodies])
    columns |= dict(zip(problem.names, x.T, strict=True))
    return {key: np.ascontiguousarray(column) for key, column in columns.items()}


def _derived_columns(companion: Companion, found: Sequence[Prediction], dark: Sequence[Array]) -> dict[str, Array]:
    names = [name for name in DERIVED if companion.model.description.has_entropy or name not in ("s0", "entropy")]
    columns = {name: getattr(found[0], name) for name in names}
    if companion.is_pair:
        columns |= {f"secondary_{name}": getattr(found[1], name) for name in ("t_eff", "log_l")}
        columns["total_log_l"] = total_log_l([(body.log_l, own) for body, own in zip(found, dark, strict=True)])
    return {companion.key(name): column for name, column in columns.items()}
