"""Says which of a model's limits a planet is beyond."""

import math
from collections.abc import Mapping

from ..units import shown_unit
from .catalogue import models_that
from .coefficients import Description
from .formation import Kind, Start, formation_bounds
from .kernel.layout import Status
from .light.bands import Band
from .report import band_limits

S0_RANGE = (5.0, 20.0)


def outside(name: str, value: float, limits: tuple[float, float], model: str) -> str:
    """The sentence for a value beyond a range."""
    unit = shown_unit(name)
    return (
        f"{name} {value:.4g} is outside the range of {model}, {limits[0]:.4g} to {limits[1]:.4g} {unit}".strip() + "."
    )


def explain(
    model: Description, status: Status, planet: Mapping[str, float], start: Start, ages: tuple[float, float]
) -> str:
    """Why ``planet`` is off the model; ``ages`` is the range of its own track."""
    mass = planet["mass"]
    if status == Status.MASS:
        others = models_that(lambda other: other.mass[0] <= mass <= other.mass[1], "cover it")
        return f"{outside('mass', mass, model.mass, model.name)} {others}"
    for name, limits in {"t_irr": model.t_irr, **model.axes}.items():
        if not limits[0] <= planet[name] <= limits[1]:
            return outside(name, planet[name], limits, model.name)
    if status == Status.START:
        if start.kind == Kind.ENTROPY:
            return outside("s0", start.value.item(), S0_RANGE, model.name)
        bounds = "" if model.burning else f"the formation bounds hold from {formation_bounds()['lowest_mass']} M_J, "
        return (
            f"There is no such start at {mass:.4g} M_J: {bounds}a fraction runs from 0 to 1, and a cut must leave room."
        )
    if status == Status.IRRADIATION:
        return (
            f"t_irr {planet['t_irr']:.4g} K is too strong for this planet on {model.name}: "
            "T_int must stay above 0.6 t_irr, and the track must begin above 1.5 t_irr."
        )
    if math.isnan(ages[0]):
        return f"A {mass:.4g} M_J planet that starts this cold is past the end of its track on {model.name}."

    def goes_further(other: Description) -> bool:
        colder, hotter = other.t_eff[0] < 0.98 * model.t_eff[0], other.t_eff[1] > 1.02 * model.t_eff[1]
        return other.mass[0] <= mass <= other.mass[1] and (colder if status == Status.OLD else hotter)

    others = models_that(goes_further, f"have this mass and reach {'colder' if status == Status.OLD else 'hotter'}")
    if ages[0] < planet["age"] < ages[1]:
        return (
            f"At {planet['age']:.4g} Myr, deuterium burning makes this {mass:.4g} M_J planet hotter than "
            f"the first point of its track on {model.name}. {others}"
        )
    return f"At {mass:.4g} M_J, {outside('age', planet['age'], ages, model.name)} {others}"


def holds_bands(model: Description, names: list[str], t_eff: float, log_g: float) -> bool:
    """Whether a model has all these bands at this temperature and gravity."""
    own = {band.name: band for band in model.bands}
    return model.t_eff[0] <= t_eff <= model.t_eff[1] and all(
        name in own
        and own[name].t_eff[0] <= t_eff <= own[name].t_eff[1]
        and own[name].log_g[0] <= log_g <= own[name].log_g[1]
        for name in names
    )


def explain_band(model: Description, band: Band, t_eff: float, log_g: float) -> str:
    """Why a planet that is on the model has no magnitude in a band."""
    temperatures, gravities = band_limits(band, model)
    others = models_that(lambda other: holds_bands(other, [band.name], t_eff, log_g), "have it there")
    return (
        f"{band.name} on {model.name} holds for T_eff {temperatures} and log g {gravities}, "
        f"and this planet has {t_eff:.0f} K and {log_g:.2f}. {others}"
    )
