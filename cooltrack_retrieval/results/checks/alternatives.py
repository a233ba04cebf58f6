"""Which other shipped models would cover an object."""

from collections.abc import Callable, Sequence

import numpy as np

from ...errors import InputError
from ...model.bands import BandLike
from ...model.catalogue import shipped_descriptions
from ...model.model import Model, load_model
from ...model.prediction import Prediction
from ...units import Array
from .diagnostics import Diagnostics

_MARGIN = 0.05  # dex of room on each side of the object
_QUARTILES = np.array([0.25, 0.5, 0.75])


def others_that(own: Model, bands: Sequence[BandLike], serves: Callable[[Model], bool]) -> list[str]:
    """The shipped models but ``own`` that have these bands, and for which ``serves`` holds."""
    wanted, names = {band for band in bands if isinstance(band, str)}, []
    for description in shipped_descriptions():
        if description.name != own.name and wanted <= {band.name for band in description.bands}:
            try:
                names += [description.name] if serves(load_model(description.name)) else []
            except InputError:  # it has no spectra for a user's filter
                continue
    return names


def where_complete(planets: Prediction) -> Array:
    """log L where every band has a magnitude, and NaN elsewhere."""
    complete = np.all([np.isfinite(mag) for mag in planets.mag.values()], axis=0)
    return np.where(complete, planets.log_l, np.nan)


def models_covering(diagnosis: Diagnostics) -> list[str]:
    """Those that reach past the object's brightness on both sides, in its bands and within its priors."""
    companion, log_l = diagnosis.companion, _wanted_luminosity(diagnosis)
    mass, age, delay = companion.mass.prior, companion.own("age").prior, companion.parameter("delay")
    lightest, heaviest = (0.0, np.inf) if mass.is_default else mass.quantile(np.array([0.001, 0.999]))
    before = delay.prior.quantile(0.5) if delay else 0.0

    def brackets(other: Model, masses: Array, ages: Array) -> bool:
        found = where_complete(other.predict(masses, ages - before, "native", companion.data.bands))
        within = (found < log_l - _MARGIN).any(axis=-1) & (found > log_l + _MARGIN).any(axis=-1)
        return bool(within.mean() > 0.5)

    def covers(other: Model) -> bool:
        masses = np.clip(np.geomspace(*other.mass_range, 200), lightest, heaviest)
        if brackets(other, masses, age.quantile(_QUARTILES)[:, None]):
            return True
        # With the mass known, it is the age that must have room.
        ages = age.quantile(np.linspace(0.001, 0.999, 200))
        return not mass.is_default and brackets(other, mass.quantile(_QUARTILES)[:, None], ages)

    return others_that(companion.model, companion.data.bands, covers)


def _wanted_luminosity(diagnosis: Diagnostics) -> float:
    """log L as the data would have it, which is past the posterior's if the model cannot reach them."""
    log_l = diagnosis.bodies.prediction.log_l
    if diagnosis.companion.data.allow_any_fainter:
        return float(np.quantile(log_l, 0.95)) - 0.3
    rows = {row["name"]: row for row in diagnosis.residuals}
    if "log_l" in rows and not rows["log_l"]["limit"]:
        return rows["log_l"]["observed"]
    if misses := [row["observed"] - row["predicted"] for row in diagnosis.detections]:
        return float(np.median(log_l) - 0.4 * np.median(misses))
    if "t_eff" in rows and not rows["t_eff"]["limit"]:
        return float(np.median(log_l) + 4 * np.log10(rows["t_eff"]["observed"] / rows["t_eff"]["predicted"]))
    return float(np.median(log_l))
