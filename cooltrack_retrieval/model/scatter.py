"""How real objects scatter about an atmosphere's mean spectrum, as a covariance between any bands."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..units import MAG_PER_LN, Array
from .spline import Knots, Spline

TYPES = "spectral_type"  # its lanes are the mean type, its own error, and its factors
TABLES = ("scatter", "scatter_basis", TYPES)
# Few real objects are nearer the mean than the first of these. With no floor, a smooth spectrum that happened to lie
# on the mean would pin its luminosity too well.
_SCALES = np.array([0.45, 0.85, 1.6, 3.2, 7.0, 17.0, 45.0, 130.0])


def coefficient_places(knots: Knots) -> Array:
    """Where each B-spline peaks, kept within the range."""
    return np.clip(knots.low + knots.step * (np.arange(knots.size) - 1), knots.low, knots.high)


@dataclass(frozen=True, eq=False)
class Scatter:
    """It is a Student t of ``freedom`` degrees. ``tables`` are those of the whole atmosphere.

    At each coefficient of a spline in (log g, ln T_eff), the table holds a factor of the scale matrix of ln flux,
    on a basis. Sums of those matrices with B-splines for weights are smooth, and positive everywhere.
    """

    tables: Mapping[str, Spline]
    freedom: float

    @property
    def wavelengths(self) -> Array:
        return self.tables["wavelengths"].coefficients.astype(float)

    @property
    def basis(self) -> Array:
        """(modes, channels)."""
        return self.tables["scatter_basis"].coefficients.reshape(-1, self.wavelengths.size)

    @cached_property
    def mixture(self) -> Array:
        """The Student t as eight normal ones: factors on the scale matrix, and ln of their weights, (2, 8)."""
        ln_scales = np.log(_SCALES)
        weights = np.exp(-0.5 * self.freedom * (ln_scales + 1 / _SCALES)) * np.gradient(ln_scales)
        return np.array([_SCALES, np.log(weights / weights.sum())])

    def flux_at(self, table: str) -> Array:
        """The mean, at each of a table's coefficients: (gravities, temperatures, channels)."""
        amplitudes = self.tables["spectra"].on_lattice(*map(coefficient_places, self.tables[table].knots))
        return np.exp(amplitudes @ self.tables["spectral_basis"].coefficients.reshape(amplitudes.shape[-1], -1))

    @cached_property
    def _mean_flux(self) -> Array:
        return self.flux_at("scatter")

    @cached_property
    def shares(self) -> Array:
        """Each channel's share of the luminosity, at each coefficient of the mean spectrum."""
        power = self.flux_at("spectra") * np.gradient(self.wavelengths)
        return (power / power.sum(axis=-1, keepdims=True)).astype(np.float32)

    @cached_property
    def curvature(self) -> Array:
        """That of ln luminosity in the scatter's unit deviates, (gravities, temperatures, rank, rank)."""
        stored = self.tables["scatter"].coefficients
        power = (self._mean_flux * np.gradient(self.wavelengths)).astype(np.float32)
        shares = (power / power.sum(axis=-1, keepdims=True))[:, :, None]
        modes = stored.reshape(*stored.shape[:2], len(self.basis), -1).swapaxes(2, 3).astype(np.float32) @ self.basis
        modes -= np.vecdot(modes, shares)[..., None]
        return (modes * shares) @ modes.swapaxes(2, 3)

    def factors(self, weights: Array) -> Array:
        """In mag, (gravities, temperatures, bands, rank), of bands that average the flux with (bands, channels)."""
        basis, loadings = self.basis, []
        for band in weights:
            used = np.flatnonzero(band)
            flux = self._mean_flux[..., used] * band[used]
            loadings.append(flux @ basis[:, used].T / flux.sum(axis=-1, keepdims=True))
        stored = self.tables["scatter"].coefficients
        return MAG_PER_LN * np.stack(loadings, axis=2) @ stored.reshape(*stored.shape[:2], len(basis), -1)

    def covariance(self, factors: Array) -> Spline:
        """The scale matrix in mag², whose lanes are (bands, bands), flat."""
        matrices = factors @ factors.swapaxes(2, 3)
        return Spline(self.tables["scatter"].knots, matrices.reshape(*matrices.shape[:2], -1))

    def deviates_at(self, ranks: Array) -> Array:
        """One band's departures, in units of its `errors`, at these ranks between 0 and 1."""
        from scipy.special import stdtrit

        return stdtrit(self.freedom, ranks) * np.sqrt(1 - 1 / self.freedom)

    def errors(self, factors: Array, knots: tuple[Knots, ...]) -> Array:
        """Each band's own 1-sigma scatter in mag, as coefficients on other knots."""
        variances = Spline(self.tables["scatter"].knots, (factors**2).sum(axis=-1))
        places = [
            np.clip(coefficient_places(new), own.low, own.high) for new, own in zip(knots, variances.knots, strict=True)
        ]
        return np.sqrt(variances.on_lattice(*places) * self.freedom / (self.freedom - 1))
