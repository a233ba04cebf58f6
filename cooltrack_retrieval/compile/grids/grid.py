"""The rows of a grid, in our units, however they were read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from ...errors import InputError
from ...model.axes import DEFAULTS, coordinate
from ...model.bands import Band, matching_bands
from ...model.catalogue import known_bands
from ...model.spline import Knots
from ...units import DILUTION, LOG_G_JUPITER, Array


@dataclass(frozen=True)
class Grid:
    """A track table (it has ``age``), a state grid (``tau`` and ``entropy``) or an atmosphere grid.

    ``columns["temperature"]`` is T_int, and ``tau`` is |dt/dS| in Myr per k_B per baryon.
    ``magnitudes`` are absolute magnitudes at a radius of 1 R_J, that is surface fluxes; NaN is missing.
    ``notes`` tell the user what was left out.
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
        """The static parameters besides mass that vary."""
        return [name for name in DEFAULTS if name in self.columns and np.ptp(self[name]) > 0]

    @property
    def log_g(self) -> Array:
        if "log_g" in self.columns:
            return self["log_g"]
        return LOG_G_JUPITER + np.log10(self["mass"] / self["radius"] ** 2)

    def where(self, keep: Array) -> "Grid":
        """Some of the rows."""
        columns = {name: values[keep] for name, values in self.columns.items()}
        return Grid(columns, {band: values[keep] for band, values in self.magnitudes.items()}, self.notes)

    def without(self, bad: Array, why: str) -> "Grid":
        """The other rows, with a note of how many went."""
        return self.where(~bad).noting(f"Left out {bad.sum()} of {len(self)} rows: {why}.") if bad.any() else self

    def noting(self, *notes: str) -> "Grid":
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))

    def lattice(self) -> tuple[tuple[Knots, ...], list[Array], list["Grid"]]:
        """For axes on a regular lattice: their knots, their nodes, and the rows at each combination."""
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


def knots_for(name: str, nodes: Array) -> Knots:
    """Enough knots to pass through every node without strain."""
    pieces = 1 if len(nodes) <= 3 else round(np.ptp(nodes) / np.diff(nodes).min() * 0.8)
    size = 4 if len(nodes) <= 3 else int(np.clip(pieces + 3, len(nodes) + 1, 4 * len(nodes)))
    return Knots(name, float(nodes[0]), float(nodes[-1]), size)


def spanning(name: str, low: float, high: float, step: float, at_most: int = 400) -> Knots:
    """Knots no further apart than ``step``."""
    return Knots(name, float(low), float(high), int(np.clip(np.ceil((high - low) / step), 3, at_most)) + 3)


def joined(grids: Sequence[Grid]) -> Grid:
    """The rows of several files. A band that one of them lacks is missing there."""
    if any(set(grid.columns) != set(grids[0].columns) for grid in grids):
        raise InputError("The files of one grid must have the same parameters.")
    columns = {name: np.concatenate([grid[name] for grid in grids]) for name in grids[0].columns}
    magnitudes = {
        band: np.concatenate([grid.magnitudes.get(band, np.full(len(grid), np.nan)) for grid in grids])
        for band in dict.fromkeys(band for grid in grids for band in grid.magnitudes)
    }
    return Grid(columns, magnitudes).noting(*(note for grid in grids for note in grid.notes))


def band_called(label: str, only: str) -> Band:
    """The known band that a column stands for, or else a band that has ``only`` "mag" or "flux"."""
    names = matching_bands(label, known_bands())
    return known_bands()[names[0]] if len(names) == 1 else Band(label, 0.0, 1.0, only=only)


def from_absolute(magnitudes: Array, radius: Array) -> Array:
    """Absolute magnitudes at 1 R_J. Publishers write 0 or 99 for a missing one."""
    usable = (magnitudes != 0) & (abs(magnitudes) < 90) & (radius > 0)
    return np.where(usable, magnitudes + 5 * np.log10(np.where(usable, radius, 1)), np.nan)


def from_surface_flux(flux: Array, band: Band) -> Array:
    """Absolute magnitudes at 1 R_J of surface fluxes in W m-2 µm-1."""
    return -2.5 * np.log10(np.where((flux > 0) & np.isfinite(flux), flux, np.nan) * DILUTION / band.zero_point)
