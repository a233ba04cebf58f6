"""The bands of one companion's data on one model: their tables, and how real objects scatter in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.atmosphere import Atmosphere
from ..model.axes import coordinate
from ..model.bands import Band, BandLike
from ..model.bolometric import skew, surplus
from ..model.kernel.layout import NO_LIGHT
from ..model.model import Model, load_model
from ..model.spline import Spline
from ..units import MAG_PER_LN, Array
from .data import Data
from .summaries import Summaries

# In mag: the most white scatter that real photometry plausibly has, and a stand-in for an infinite error.
PLAUSIBLE_SCATTER, _UNKNOWN = 0.05, 1000.0
_TYPICAL_WHITE = 0.02
# Magnitudes that a parameter adds to each detection: their mean over its prior, and their standard deviation.
Tint = tuple[Array, Array]


@dataclass(frozen=True, kw_only=True, eq=False)
class Photospheres:
    """All that an atmosphere needs of some bodies, (n,). ``ln_t`` is of the temperature that its bands are laid out in.

    The ``dark`` ones are too faint for the tracks.
    """

    mass: Array
    ln_t: Array
    log_g: Array
    radius: Array
    dark: Array
    axes: Mapping[str, Array]


class Passbands:
    """``bands`` and ``tables`` go with the data's photometry, whose detections are weighed as ``summaries``.

    ``atmosphere`` is the one whose scatter they share, or None if each band errs on its own. A spectrum's bins must
    not, so a model with no scatter borrows that of the consensus for them. That is the same for every model, which
    keeps their odds fair. ``surplus`` and ``skew`` are the tables of `bolometric`, if the model has its own scatter.
    """

    def __init__(self, model: Model, data: Data, tints: Sequence[Tint], has_disk: bool) -> None:
        self.model, self._data, count = model, data, len(data.detections)
        self.tables = model.atmosphere.band_tables(data.bands)
        self.bands = [band for band, _ in self.tables]
        borrows = bool(data.calibrations) and not model.atmosphere.scatter
        source = load_model("consensus").atmosphere if borrows else model.atmosphere
        self.atmosphere: Atmosphere | None = source if source.scatter else None
        self.summaries = Summaries(np.eye(count), np.empty((0, count)), np.empty(0))
        if self.atmosphere and count and not has_disk:  # which dilutes the scatter of each band differently
            self.summaries = Summaries.of(self.atmosphere.factors(data.bands[:count]), data.noise, _TYPICAL_WHITE)
        self.noise = self.summaries.weights @ data.noise @ self.summaries.weights.T
        self.surplus: Spline | None = None
        self.skew: Spline | None = None
        if (scatter := model.atmosphere.scatter) and data.bands:
            factors, noise = self.factors(), self._noise_of_colours(tints)
            self.skew = Spline(scatter.tables["scatter"].knots, skew(scatter, factors, noise)[..., None])
            if count > 1:
                misses = self._misses(tints)
                self.surplus = Spline(
                    misses.knots, surplus(scatter, factors[:, :, : len(noise)], misses, noise)[..., None]
                )

    def summarised(self, values: Array, axis: int = -1) -> Array:
        """With the summaries in place of the detections, which come first along that axis."""
        if not self.summaries.others.size:
            return values
        detections, rest = np.split(np.moveaxis(values, axis, -1), [len(self._data.detections)], axis=-1)
        return np.moveaxis(np.concatenate([detections @ self.summaries.weights.T, rest], axis=-1), -1, axis)

    def factors(self, more: Sequence[BandLike] = ()) -> Array:
        """Those of the scatter: in the summaries, the faint bands, and then these."""
        assert self.atmosphere is not None
        return self.summarised(self.atmosphere.factors((*self._data.bands, *more)), axis=2)

    def _misses(self, tints: Sequence[Tint]) -> Spline:
        detections = self._data.detections
        mean = np.stack([table.coefficients[..., 0] for _, table in self.tables[: len(detections)]], axis=-1)
        observed = np.array([point.mag for point in detections]) - sum(offsets for offsets, _ in tints)
        return Spline(self.tables[0][1].knots, self.summarised(observed - mean))

    def _noise_of_colours(self, tints: Sequence[Tint]) -> Array:
        """Only colours count, and only as far as the priors of dust and calibration leave them known."""
        absolute, weights = np.array([point.absolute for point in self._data.detections]), self.summaries.weights
        unknown = _UNKNOWN**2 * (absolute[:, None] == absolute) + sum(np.outer(spread, spread) for _, spread in tints)
        return self.noise + PLAUSIBLE_SCATTER**2 * np.eye(len(weights)) + weights @ unknown @ weights.T

    def magnitudes(self, tables: Sequence[tuple[Band, Spline]], bodies: Photospheres) -> tuple[Array, Array]:
        """The mean absolute magnitudes and the error of each, (n, bands). Outside a band's range there is no light."""
        spline = Spline(tables[0][1].knots, np.concatenate([table.coefficients for _, table in tables], axis=-1))
        further = [coordinate(knots.name, bodies.axes[knots.name]) for knots in spline.knots[:-2]]
        first = np.log(bodies.mass) if self.model.description.emission_by_mass else bodies.log_g
        values = spline(*further, first, bodies.ln_t)
        t_low, t_high, g_low, g_high = np.array([[*np.log(band.t_eff), *band.log_g] for band, _ in tables]).T
        ln_t, log_g = bodies.ln_t[:, None], bodies.log_g[:, None]
        lit = (ln_t >= t_low) & (ln_t <= t_high) & (log_g >= g_low) & (log_g <= g_high) & ~bodies.dark[:, None]
        mags = values[:, ::2] - 2 * MAG_PER_LN * np.log(bodies.radius)[:, None]
        return np.where(lit, mags, NO_LIGHT), np.where(lit, values[:, 1::2], 0)


def value_at(table: Spline, bodies: Photospheres) -> Array:
    """Of a table over (log g, ln T), (n, lanes). Past its edges it stays as it is there."""
    place = zip((bodies.log_g, bodies.ln_t), table.knots, strict=True)
    return table(*(np.clip(x, knots.low, knots.high) for x, knots in place))


def covariance_at(table: Spline, bodies: Photospheres) -> Array:
    """From `Scatter.covariance`, (n, rows, rows)."""
    rows = round(table.coefficients.shape[-1] ** 0.5)
    return value_at(table, bodies).reshape(-1, rows, rows)
