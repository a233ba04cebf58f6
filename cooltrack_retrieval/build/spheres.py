"""Coreless adiabatic spheres on the equation of state of Saumon, Chabrier & van Horn (1995)."""

from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from ..units import GRAVITATION, JUPITER_MASS, JUPITER_RADIUS, KB_PER_BARYON, Array

HELIUM_FRACTION = 0.275
_MIXING_ENTROPY = 0.238
_LOG_P = np.arange(5.6, 19.01, 0.2)  # cgs, as tabulated; the coldest adiabat that they hold is near S = 7
_ONE_BAR = 6.0


def _read(path: Path) -> tuple[Array, Array]:
    """log density and log entropy over (T, P), with NaN where the table has none."""
    blocks = []
    for cells in (line.split() for line in path.read_text().splitlines()):
        if len(cells) == 2:
            blocks.append(np.full((2, _LOG_P.size), np.nan))
        elif cells and (index := round((float(cells[0]) - _LOG_P[0]) / 0.2)) >= 0:
            blocks[-1][:, index] = float(cells[3]), float(cells[4])
    return np.array(blocks)[:, 0], np.array(blocks)[:, 1]


class Spheres:
    """Hydrogen and helium mixed by additive volumes."""

    def __init__(self, eos_folder: Path, helium: float = HELIUM_FRACTION) -> None:
        density_h, entropy_h = _read(eos_folder / "scvh_h.dat")
        density_he, entropy_he = _read(eos_folder / "scvh_he.dat")
        self._log_density = -np.log10((1 - helium) * 10**-density_h + helium * 10**-density_he)
        mixed = (1 - helium) * 10**entropy_h + helium * 10**entropy_he
        self._entropy = mixed / (1e4 * KB_PER_BARYON) + _MIXING_ENTROPY

    def _adiabat(self, entropy: float) -> CubicSpline:
        """log density against log P, as far as the tables reach."""
        log_density = []
        for entropies, densities in zip(self._entropy.T, self._log_density.T, strict=True):
            known = np.isfinite(entropies)
            entropies, densities = entropies[known], densities[known]
            rising = entropies > np.maximum.accumulate(np.r_[0, entropies[:-1]])
            if not entropies[0] <= entropy <= entropies[-1]:
                break
            log_density.append(PchipInterpolator(entropies[rising], densities[rising])(entropy))
        return CubicSpline(_LOG_P[: len(log_density)], log_density)

    def family(self, entropy: float, steps: int = 600) -> tuple[Array, Array]:
        """Masses (M_J, ascending) and radii at 1 bar (R_J) of the stable spheres of one entropy."""
        adiabat = self._adiabat(entropy)
        centre = np.linspace(9.0, adiabat.x[-1], 160)
        depth = centre - _ONE_BAR
        gravitation = 1e3 * GRAVITATION

        def slope(t: float, state: Array) -> Array:
            # log P falls as t squared, which makes the centre a regular point.
            radius, mass = state
            log_p = centre - depth * t * t
            density = 10 ** adiabat(log_p)
            growth = 2 * np.log(10) * depth * t * 10**log_p * radius**2 / (gravitation * mass * density)
            return np.array([growth, 4 * np.pi * radius**2 * density * growth])

        step = 1 / steps
        density = 10 ** adiabat(centre)
        radius = step * np.sqrt(1.5 * np.log(10) * depth * 10**centre / (np.pi * gravitation)) / density
        state = np.array([radius, 4 / 3 * np.pi * density * radius**3])
        with np.errstate(over="ignore", invalid="ignore"):  # unbound spheres run away
            for t in step * np.arange(1, steps):
                a = slope(t, state)
                b = slope(t + step / 2, state + step / 2 * a)
                c = slope(t + step / 2, state + step / 2 * b)
                state = state + step / 6 * (a + 2 * b + 2 * c + slope(t + step, state + step * c))
        radius, mass = state[0] / (100 * JUPITER_RADIUS), state[1] / (1e3 * JUPITER_MASS)
        unstable = np.flatnonzero(~((np.diff(mass) > 0) & (radius[:-1] < 30)))
        first = unstable[-1] + 2 if unstable.size else 0
        return mass[first:], radius[first:]

    def radius(self, mass: Array, entropy: float) -> Array:
        """Radii in R_J; NaN where no stable sphere has that mass."""
        masses, radii = self.family(entropy)
        if masses.size < 4:
            return np.full(np.shape(mass), np.nan)
        return np.exp(PchipInterpolator(np.log(masses), np.log(radii), extrapolate=False)(np.log(mass)))
