"""The rows of a grid in the package's units, and the screening of failed rows and bands."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from ..errors import InputError
from ..model.axes import DEFAULTS, coordinate, is_logarithmic
from ..model.bands import Band, matching_bands
from ..model.catalogue import known_bands
from ..model.spline import Knots
from ..units import (
    DILUTION,
    JUPITER_MASS,
    LOG_G_JUPITER,
    LOG_L_UNIT,
    SECOND_RADIATION_CONSTANT,
    SOLAR_MASS,
    STEFAN_BOLTZMANN,
    Array,
    shown_unit,
)

FEWEST_BAND_ROWS = 20
HEAVIEST_MASS = 84.0
_POSITIVE = ("age", "temperature", "radius", "entropy", "tau")
_PLAUSIBLE = {
    "mass": (0.01, 400.0),
    "temperature": (30.0, 5000.0),
    "radius": (0.3, 8.0),
    "age": (0.05, 2e4),
    "entropy": (3.0, 25.0),
    "tau": (1e-4, 1e7),
    "log_g": (1.0, 6.5),
    "t_irr": (0.0, 5000.0),
    "metallicity": (-3.0, 3.0),
    "core_mass": (0.0, 1000.0),
    "kzz": (0.0, 15.0),
}
_UNITS = {"temperature": "K", "tau": "Myr per k_B/baryon, as 1 / |ds_dt|", "kzz": "log10 of cm2/s"}


@dataclass(frozen=True)
class Grid:
    """A track table (with ``age``), a state grid (with ``tau`` and ``entropy``) or an atmosphere grid.

    Attributes
    ----------
    columns : dict of str to array, shape (rows,)
        ``mass`` (M_J), ``radius`` (R_J), ``age`` (Myr), ``temperature`` (T_int, in K), ``entropy`` (k_B per baryon),
        ``tau`` (|dt/dS|, in Myr per k_B per baryon), ``log_g`` (cgs) and further axes, as far as the grid has them.
    magnitudes : dict of Band to array, shape (rows,)
        Absolute magnitudes at a radius of 1 R_J, which measure the surface flux. A missing one is NaN.
    notes : tuple of str
        Sentences that tell the user what was left out.
    """

    columns: dict[str, Array]
    magnitudes: dict[Band, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns["temperature"])

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @property
    def axes(self) -> list[str]:
        """The names of the parameters that vary from planet to planet, other than mass."""
        return [name for name in DEFAULTS if name in self.columns and np.ptp(self[name]) > 0]

    @property
    def log_g(self) -> Array:
        """The log of each row's surface gravity, in cgs."""
        if "log_g" in self.columns:
            return self["log_g"]
        return LOG_G_JUPITER + np.log10(self["mass"] / self["radius"] ** 2)

    def where(self, keep: Array) -> "Grid":
        """Return the rows that a mask or an array of indices selects."""
        columns = {name: values[keep] for name, values in self.columns.items()}
        return Grid(columns, {band: values[keep] for band, values in self.magnitudes.items()}, self.notes)

    def without(self, bad: Array, why: str) -> "Grid":
        """Return the rows that are not ``bad``, with a note of how many were left out and why."""
        return self.where(~bad).with_notes(f"Left out {bad.sum()} of {len(self)} rows: {why}.") if bad.any() else self

    def with_notes(self, *notes: str) -> "Grid":
        """Return the grid with further notes, without repeating any."""
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))

    def lattice(self) -> tuple[tuple[Knots, ...], list[Array], list["Grid"]]:
        """Split a grid whose further axes form a regular lattice.

        Returns
        -------
        knots : tuple of Knots
            For each axis, the knots of a spline through its nodes.
        nodes : list of arrays
            For each axis, its distinct values in the spline's coordinate.
        slabs : list of Grid
            The rows at each combination of those values, with the last axis running fastest.
        """
        values = [np.unique(self[name]) for name in self.axes]
        if np.prod([len(nodes) for nodes in values], dtype=float) > len(self):
            raise InputError(f"The values of {', '.join(self.axes)} are scattered; they must form a regular lattice.")
        slabs = []
        for combination in product(*values):
            here = np.ones(len(self), bool)
            for name, value in zip(self.axes, combination, strict=True):
                here &= self[name] == value
            if not here.any():
                at = ", ".join(f"{name} {value:g}" for name, value in zip(self.axes, combination, strict=True))
                raise InputError(f"The grid has no rows at {at}. Every combination of its axes needs some.")
            slabs.append(self.where(here))
        nodes = [coordinate(name, x) for name, x in zip(self.axes, values, strict=True)]
        return tuple(knots_for(name, x) for name, x in zip(self.axes, nodes, strict=True)), nodes, slabs

    def slabs(self) -> list["Grid"]:
        """Return the rows at each combination of the further axes, in the order of `lattice`."""
        return self.lattice()[2]


def knots_for(name: str, nodes: Array) -> Knots:
    """Return enough knots for a spline to pass smoothly through values at the ascending ``nodes``."""
    pieces = 1 if len(nodes) <= 3 else round(np.ptp(nodes) / np.diff(nodes).min() * 0.8)
    size = 4 if len(nodes) <= 3 else int(np.clip(pieces + 3, len(nodes) + 1, 4 * len(nodes)))
    return Knots(name, float(nodes[0]), float(nodes[-1]), size)


def knots_spanning(name: str, low: float, high: float, step: float, at_most: int = 400) -> Knots:
    """Return even knots from ``low`` to ``high``, at most ``step`` apart unless that needs over ``at_most``."""
    return Knots(name, float(low), float(high), int(np.clip(np.ceil((high - low) / step), 3, at_most)) + 3)


def joined(grids: Sequence[Grid]) -> Grid:
    """Concatenate the rows of several grids. A band that one of them lacks is NaN in its rows."""
    if any(set(grid.columns) != set(grids[0].columns) for grid in grids):
        raise InputError("The files of one grid must have the same parameters.")
    columns = {name: np.concatenate([grid[name] for grid in grids]) for name in grids[0].columns}
    magnitudes = {
        band: np.concatenate([grid.magnitudes.get(band, np.full(len(grid), np.nan)) for grid in grids])
        for band in dict.fromkeys(band for grid in grids for band in grid.magnitudes)
    }
    return Grid(columns, magnitudes).with_notes(*(note for grid in grids for note in grid.notes))


def band_for_column(label: str, only: str) -> Band:
    """Return the known band that a column's label names.

    An unknown label gives a band with no zero point, which can predict ``only`` "mag" or ``only`` "flux".
    """
    names = matching_bands(label, known_bands())
    return known_bands()[names[0]] if len(names) == 1 else Band(label, 0.0, 1.0, only=only)


def from_absolute(magnitudes: Array, radius: Array) -> Array:
    """Scale absolute magnitudes from ``radius`` (R_J) to 1 R_J. The 0 or 99 of a missing value becomes NaN."""
    usable = (magnitudes != 0) & (abs(magnitudes) < 90) & (radius > 0)
    return np.where(usable, magnitudes + 5 * np.log10(np.where(usable, radius, 1)), np.nan)


def from_surface_flux(flux: Array, band: Band) -> Array:
    """Convert surface fluxes in W m-2 µm-1 to absolute magnitudes at 1 R_J."""
    return -2.5 * np.log10(np.where((flux > 0) & np.isfinite(flux), flux, np.nan) * DILUTION / band.zero_point)


def usable_rows(grid: Grid, stars_from: float = HEAVIEST_MASS) -> Grid:
    """Leave out the rows with a missing value or one of the wrong sign, and refuse implausible units.

    Rows heavier than ``stars_from``, in M_J, are also left out.
    """
    failed = np.zeros(len(grid), bool)
    for name, values in grid.columns.items():
        failed |= ~np.isfinite(values) | ((values <= 0) & (name in _POSITIVE or is_logarithmic(name)))
    if failed.all():
        raise InputError("Every row of the grid has a missing value or one of the wrong sign.")
    grid = grid.without(failed, "failed, with a value missing, zero or of the wrong sign")
    for name, (low, high) in _PLAUSIBLE.items():
        if name in grid.columns and not low <= (typical := np.median(grid[name])) <= high:
            raise InputError(
                f"Implausible units: a typical {name} in the grid is {typical:.3g}, but should be {low:g} to "
                f"{high:g} {_UNITS.get(name, shown_unit(name))}. Convert it, or put its unit in the header in brackets."
            )
    if "mass" in grid.columns:
        if grid["mass"].min() > stars_from:
            raise InputError(f"Implausible units: every mass is above {stars_from:g} M_J, which is a star.")
        grid = grid.without(
            grid["mass"] > stars_from, f"stars, heavier than {stars_from * JUPITER_MASS / SOLAR_MASS:.2f} solar masses"
        )
    if "age" in grid.columns:
        # The power law of Burrows & Liebert (1993) is good to a factor of a few; a wrong unit is off by 1000.
        luminosity = 10**LOG_L_UNIT * grid["radius"] ** 2 * grid["temperature"] ** 4
        expected = 1e3 * (4e-5 * (grid["mass"] / 52.4) ** 2.64 / luminosity) ** (1 / 1.3)
        if not 1 / 100 < (ratio := np.median(grid["age"] / expected)) < 300:
            raise InputError(
                f"Implausible units: the ages are {ratio:.2g} times what such masses need to cool so far. "
                "Mass is in M_J and age in Myr, unless the header says otherwise, as in 'age [Gyr]'."
            )
    return grid


def distinct_rows(grid: Grid) -> tuple[Grid, Grid]:
    """Merge the copies of a track, which publishers repeat for each instrument, sometimes with fewer digits.

    Returns
    -------
    points : Grid
        The first row at each point of a track.
    rows : Grid
        All the rows, each with that first row's radius and its magnitudes rescaled to match.
    """
    points = np.stack([grid[name] for name in (*grid.axes, "mass", "age")], axis=1)
    _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    twin = first[same.ravel()]
    clash = abs(np.log(grid["temperature"] / grid["temperature"][twin])) > 0.02
    if clash.sum() > 0.2 * np.sum(twin != np.arange(len(grid))):
        row = np.flatnonzero(clash)[0]
        raise InputError(
            f"Two rows at mass {grid['mass'][row]:.4g} and age {grid['age'][row]:.4g} differ in temperature. "
            "Does the table mix several models?"
        )
    radius = np.where(clash, grid["radius"], grid["radius"][twin])
    shift = 5 * np.log10(radius / grid["radius"])
    magnitudes = {band: values + shift for band, values in grid.magnitudes.items()}
    return grid.where(first), Grid(grid.columns | {"radius": radius}, magnitudes, grid.notes)


def spikes(clock: Array, values: Array) -> Array:
    """Flag the points of one track that lie far from a cubic through their eight neighbours.

    ``clock`` has the shape (points,) and ``values`` (points, quantities). The result is a mask of the points.
    """
    found = np.zeros(len(clock), bool)
    for point in range(len(clock) if len(clock) >= 9 else 0):
        first = int(np.clip(point - 4, 0, len(clock) - 9))
        near = np.setdiff1d(np.arange(first, first + 9), point)
        inverse = np.linalg.pinv(design := np.vander(clock[near] - clock[point], 4))
        cubic = inverse @ values[near]
        scatter = np.sqrt(((design @ cubic - values[near]) ** 2).sum(axis=0) / 4 + 0.002**2)
        miss = abs(cubic[-1] - values[point]) / np.sqrt(1 + inverse[-1] @ inverse[-1])
        found[point] = np.any(miss > 10 * scatter)
    return found


def _implausible_bands(grid: Grid) -> dict[Band, str]:
    """Return the bands that are nearly empty, or far too bright or too faint, each with the reason."""
    temperature = (grid["temperature"] ** 4 + grid.columns.get("t_irr", 0) ** 4) ** 0.25
    faults, deficits = {}, {}
    for band, magnitudes in grid.magnitudes.items():
        present = np.isfinite(magnitudes)
        flux = band.zero_point * 10 ** (-0.4 * magnitudes) / DILUTION
        # Only hot atmospheres are near enough to a blackbody for a band to be called too faint.
        hot = present & (temperature > 1800)
        if present.sum() < FEWEST_BAND_ROWS:
            faults[band] = f"only {present.sum()} rows have it"
        elif np.nanmedian(band.wavelength * flux / (STEFAN_BOLTZMANN * temperature**4)) > 30:
            faults[band] = "it holds far more than the bolometric flux"
        elif hot.sum() >= 10 and band.wavelength > 0.9:
            planck = (
                3.741771852e8
                / band.wavelength**5
                / np.expm1(SECOND_RADIATION_CONSTANT / (band.wavelength * temperature[hot]))
            )
            deficits[band] = 2.5 * np.median(np.log10(planck / flux[hot]))
    for band, deficit in deficits.items():
        distances = [abs(np.log(other.wavelength / band.wavelength)) for other in deficits]
        usual = np.median(np.array(list(deficits.values()))[np.argsort(distances)[:7]]) if len(deficits) > 4 else 0
        if deficit > 1.5 and deficit - usual > (1.2 if len(deficits) > 4 else 5):
            faults[band] = (
                f"above 1800 K it is {deficit - usual:.1f} mag too faint for its neighbours and the luminosity"
            )
    return faults


def _too_faint_rows(magnitudes: Array, temperature: Array, log_g: Array) -> Array:
    """Flag the rows that fall magnitudes below an otherwise smooth band, and their affected neighbours."""
    lost, rows = np.zeros(len(magnitudes), bool), np.isfinite(magnitudes) & (temperature > 450)
    if rows.sum() < 200:
        return lost
    x, y = np.log(temperature[rows]), magnitudes[rows]
    curve = np.polynomial.legendre.legvander((2 * x - x.max() - x.min()) / np.ptp(x), 7)
    design, weights = np.hstack([curve, curve[:, :5] * (log_g[rows, None] - 4.5)]), np.ones(len(x))
    for _ in range(30):  # a fit to the bright envelope, since the faults are all faint
        root = np.sqrt(weights)
        excess = y - design @ np.linalg.lstsq(design * root[:, None], y * root)[0]
        weights = 1 / (1 + (np.maximum(excess, 0) / 0.1) ** 4)
    if excess.max() > 3 and np.quantile(excess, 0.02) > -0.1:
        # Interpolation spreads a bad spectrum to the rows near it. Far from one, a small excess is real.
        gravity, worst = log_g[rows], excess > 2
        near = (abs(x[:, None] - x[worst]) < 0.12) & (abs(gravity[:, None] - gravity[worst]) < 0.6)
        lost[rows] = (excess > 0.12) & near.any(axis=1)
    return lost


def _without_cut_spectra(grid: Grid) -> Grid:
    """Blank the magnitudes that came from a truncated spectrum, in that band and in all redder ones."""
    magnitudes, lost = dict(grid.magnitudes), np.zeros(len(grid), bool)
    for band in sorted((band for band in magnitudes if band.wavelength > 2.3), key=lambda band: band.wavelength):
        lost |= _too_faint_rows(magnitudes[band], grid["temperature"], grid.log_g)
        magnitudes[band] = np.where(lost, np.nan, magnitudes[band])
    note = f"Left out the reddest bands of {lost.sum()} rows: far too faint, as if their spectra stop short."
    return replace(grid, magnitudes=magnitudes).with_notes(note) if lost.any() else grid


def usable_bands(grid: Grid) -> Grid:
    """Leave out the bands that are nearly empty or implausible, with a note for each."""
    kept, notes, faults = {}, [], _implausible_bands(grid)
    for band, magnitudes in grid.magnitudes.items():
        fault = faults.get(band)
        if fault:
            notes.append(f"Left out the band {band.name}: {fault}.")
        else:
            kept[band] = magnitudes
        if band.only and not fault:
            notes.append(f"{band.name} has no known zero point, so it gives only {band.only}.")
    grid = replace(grid, magnitudes=kept).with_notes(*notes)
    return _without_cut_spectra(grid) if "age" in grid.columns else grid
