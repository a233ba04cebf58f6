"""Coreless adiabatic spheres on the equation of state of Saumon, Chabrier & van Horn (1995)."""

from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from ..units import GRAVITATION, JUPITER_MASS, JUPITER_RADIUS, KB_PER_BARYON, Array
from .deuterium.fusion import burning_rate

HELIUM_FRACTION = 0.275
_MIXING_ENTROPY = 0.238
_LOG_P = np.arange(5.6, 19.01, 0.2)  # cgs, as tabulated; the coldest adiabat that they hold is near S = 7
_ONE_BAR = 6.0


def _read(path: Path) -> tuple[Array, Array, Array]:
    """log T; and log density and log entropy over (T, P), with NaN where the table has none."""
    log_t, blocks = [], []
    for cells in (line.split() for line in path.read_text().splitlines()):
        if len(cells) == 2:
            log_t.append(float(cells[0]))
            blocks.append(np.full((2, _LOG_P.size), np.nan))
        elif cells and (index := round((float(cells[0]) - _LOG_P[0]) / 0.2)) >= 0:
            blocks[-1][:, index] = float(cells[3]), float(cells[4])
    return np.array(log_t), np.array(blocks)[:, 0], np.array(blocks)[:, 1]


class Spheres:
    """Hydrogen and helium mixed by additive volumes."""

    def __init__(self, eos_folder: Path, helium: float = HELIUM_FRACTION) -> None:
        self._helium = helium
        self._log_t, density_h, entropy_h = _read(eos_folder / "scvh_h.dat")
        _, density_he, entropy_he = _read(eos_folder / "scvh_he.dat")
        self._log_density = -np.log10((1 - helium) * 10**-density_h + helium * 10**-density_he)
        mixed = (1 - helium) * 10**entropy_h + helium * 10**entropy_he
        self._entropy = mixed / (1e4 * KB_PER_BARYON) + _MIXING_ENTROPY

    def _adiabat(self, entropy: float) -> CubicSpline:
        """log density and log T against log P, as far as the tables reach."""
        states = []
        for entropies, densities in zip(self._entropy.T, self._log_density.T, strict=True):
            known = np.isfinite(entropies)
            entropies, both = entropies[known], np.stack([densities, self._log_t], axis=1)[known]
            rising = entropies > np.maximum.accumulate(np.r_[0, entropies[:-1]])
            if not entropies[0] <= entropy <= entropies[-1]:
                break
            states.append(PchipInterpolator(entropies[rising], both[rising])(entropy))
        return CubicSpline(_LOG_P[: len(states)], states)

    def _solve(self, entropy: float, steps: int = 600) -> Array:
        """The stable spheres of one entropy, by ascending mass.

        The rows are mass (M_J), radius at 1 bar (R_J), and the means of T (K) and of deuterium's burning rate (1/s).
        """
        adiabat = self._adiabat(entropy)
        centre = np.linspace(9.0, adiabat.x[-1], 160)
        depth = centre - _ONE_BAR
        gravitation = 1e3 * GRAVITATION

        def slope(t: float, state: Array) -> Array:
            # log P falls as t squared, which makes the centre a regular point.
            radius, mass = state[:2]
            log_p = centre - depth * t * t
            density, temperature = 10 ** adiabat(log_p).T
            growth = 2 * np.log(10) * depth * t * 10**log_p * radius**2 / (gravitation * mass * density)
            shell = 4 * np.pi * radius**2 * density * growth
            return np.array(
                [growth, shell, shell * temperature, shell * burning_rate(density, temperature, self._helium)]
            )

        step = 1 / steps
        density = 10 ** adiabat(centre)[:, 0]
        radius = step * np.sqrt(1.5 * np.log(10) * depth * 10**centre / (np.pi * gravitation)) / density
        state = np.array([radius, 4 / 3 * np.pi * density * radius**3, 0 * radius, 0 * radius])
        with np.errstate(over="ignore", invalid="ignore"):  # unbound spheres run away
            for t in step * np.arange(1, steps):
                a = slope(t, state)
                b = slope(t + step / 2, state + step / 2 * a)
                c = slope(t + step / 2, state + step / 2 * b)
                state = state + step / 6 * (a + 2 * b + 2 * c + slope(t + step, state + step * c))
        radius, mass = state[0] / (100 * JUPITER_RADIUS), state[1] / (1e3 * JUPITER_MASS)
        unstable = np.flatnonzero(~((np.diff(mass) > 0) & (radius[:-1] < 30)))
        first = unstable[-1] + 2 if unstable.size else 0
        return np.array([mass, radius, *(state[2:] / state[1])])[:, first:]

    def radius(self, mass: Array, entropy: float) -> Array:
        """Radii in R_J; NaN where no stable sphere has that mass."""
        masses, radii, _, _ = self._solve(entropy)
        if masses.size < 4:
            return np.full(np.shape(mass), np.nan)
        return np.exp(PchipInterpolator(np.log(masses), np.log(radii), extrapolate=False)(np.log(mass)))

    def interior(self, mass: Array, entropy: float) -> Array:
        """ln of the mean T (K) and of the mean burning rate (1/s), (masses, 2); NaN where no sphere is stable."""
        masses, _, *means = self._solve(entropy)
        if masses.size < 4:
            return np.full((len(mass), 2), np.nan)
        return PchipInterpolator(np.log(masses), np.log(means).T, extrapolate=False)(np.log(mass))
