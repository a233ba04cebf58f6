"""A list of bands on one model, in plain NumPy: their magnitudes, their slopes and the covariance of their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..forward.axes import coordinate
from ..forward.bands import BandLike
from ..forward.departures import surplus
from ..forward.kernel.layout import MAX_CORRELATED
from ..forward.model import Model, load_model
from ..forward.prediction import Prediction
from ..forward.spline import Spline
from ..observations.extinction import extinction_per_a_v
from ..units import LN10, MAG_PER_LN, Array
from .data import Data

# In mag: the most white scatter that real photometry plausibly has, and a stand-in for an infinite error.
PLAUSIBLE_SCATTER, _UNKNOWN = 0.05, 1000.0


@dataclass(frozen=True, eq=False)
class Shine:
    """Absolute magnitudes, their slopes in ln T, and the surrogate's error of each, all (n, bands)."""

    mags: Array
    slopes: Array
    errors: Array


def ln_t_error(planets: Prediction) -> Array:
    """The error of log L, as one of ln T."""
    return 0.25 * LN10 * planets.error["log_l"]


def dimming_of(model: Model, data: Data, reddened: bool) -> Array | None:
    """What keeps the luminosity of a planet with the data's colours: `departures.surplus`, if it applies."""
    count, atmosphere = len(data.detections), model.atmosphere
    if atmosphere.scatter is None or count < 2:
        return None
    bands, tables = zip(*atmosphere.band_tables(data.bands[:count]), strict=True)
    mean = np.stack([table.coefficients[..., 0] for table in tables], axis=-1)
    misses = Spline(tables[0].knots, [point.mag for point in data.detections] - mean)
    # Only colours count, and only those that no distance, calibration or dust changes.
    calibrated = [None if at is None else data.calibrations[at] for at in data.sources[:count]]
    groups = [(point.absolute, name) for point, name in zip(data.detections, calibrated, strict=True)]
    unknown = np.array([[one == other for other in groups] for one in groups], float)
    if reddened:
        reddening = extinction_per_a_v(np.array([band.wavelength for band in bands]))
        unknown += np.outer(reddening, reddening)
    noise = data.noise + PLAUSIBLE_SCATTER**2 * np.eye(count) + _UNKNOWN**2 * unknown
    return surplus(atmosphere.scatter, atmosphere.factors(data.bands[:count]), misses, noise)


class Light:
    """The bands of some data, and then ``more``. ``dimming`` is from `dimming_of`.

    ``covariance`` is over (log g, ln T), or None if each band errs on its own; ``freedom`` is that of its tails.

    A spectrum's bins must not err on their own, so a model with no scatter borrows that of the consensus for them.
    That is the same for every model, which keeps their odds fair.
    """

    def __init__(
        self, model: Model, data: Data, more: Sequence[BandLike], fixed_axes: Mapping[str, float], dimming: Array | None
    ) -> None:
        bands, binned, self._measured = (*data.bands, *more), bool(data.calibrations), len(data.bands)
        self.model, self.tables = model, model.atmosphere.band_tables(bands)
        if dimming is not None:
            grey = np.stack([dimming, 0 * dimming], axis=-1)
            self.tables = [(band, Spline(table.knots, table.coefficients + grey)) for band, table in self.tables]
        self.bands = [band for band, _ in self.tables]
        self.covariance: Spline | None = None
        self.freedom = np.inf
        self._held = {name: coordinate(name, value) for name, value in fixed_axes.items()}
        source = load_model("consensus").atmosphere if binned and not model.atmosphere.scatter else model.atmosphere
        if bands and source.scatter:
            if len(bands) > MAX_CORRELATED:
                raise InputError(
                    f"{len(bands)} bands and spectral bins are over the limit of {MAX_CORRELATED} for one object. "
                    "Give narrow bands as a spectrum, and join spectra that go together."
                )
            self.covariance, self.freedom = source.scatter.covariance(source.factors(bands)), source.scatter.freedom

    @cached_property
    def _side_by_side(self) -> Spline:
        splines = [table.fixed(self._held) for _, table in self.tables]
        return Spline(splines[0].knots, np.concatenate([table.coefficients for table in splines], axis=-1))

    def ln_temperature(self, planets: Prediction) -> Array:
        """The temperature that the bands are laid out in."""
        return np.log(planets.t_int if self.model.atmosphere.irradiated else planets.t_eff)

    def holds(self, planets: Prediction) -> Array:
        """Where each band is within its range, (n, bands)."""
        temperature, log_g = np.exp(self.ln_temperature(planets))[:, None], planets.log_g[:, None]
        t_low, t_high, g_low, g_high = np.reshape([[*band.t_eff, *band.log_g] for band in self.bands], (-1, 4)).T
        return (temperature >= t_low) & (temperature <= t_high) & (log_g >= g_low) & (log_g <= g_high)

    def too_cold(self, planets: Prediction) -> Array:
        """Likewise, where a planet is too cold for a band."""
        return self.ln_temperature(planets)[:, None] < np.log([band.t_eff[0] for band in self.bands])

    def shine(self, planets: Prediction, axes: Mapping[str, Array], shift: Array | float = 0.0) -> Shine:
        """Of planets, (n,), if they were hotter by ``shift`` in ln T."""
        if not self.tables:
            return Shine(*np.zeros((3, len(planets.mass), 0)))
        spline = self._side_by_side
        further = [coordinate(knots.name, axes[knots.name]) for knots in spline.knots[:-2]]
        first = np.log(planets.mass) if self.model.description.emission_by_mass else planets.log_g
        values, slopes = spline.with_slope(*further, first, self.ln_temperature(planets) + shift)
        return Shine(values[:, ::2] - 2 * MAG_PER_LN * np.log(planets.radius)[:, None], slopes[:, ::2], values[:, 1::2])

    def covariance_at(self, planets: Prediction, shift: Array, errors: Array) -> Array:
        """Of the bands' errors in mag², (n, bands, bands), but for what the evolution's errors add."""
        if self.covariance is None:
            # A band that is wanted again, past the data's, has the same error as it had there.
            same = np.array([[one == other for other in self.bands] for one in self.bands], bool)
            same = same.reshape(len(self.bands), len(self.bands))
            same[: self._measured, : self._measured] = np.eye(self._measured)
            return errors[:, :, None] * errors[:, None] * same
        place = planets.log_g, self.ln_temperature(planets) + shift
        within = [np.clip(x, knots.low, knots.high) for x, knots in zip(place, self.covariance.knots, strict=True)]
        return self.covariance(*within).reshape(len(shift), len(self.bands), len(self.bands))
