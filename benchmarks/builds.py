"""Builds of the consensus model that each leave something out, for testing on what they never saw."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from build_models.consensus.atmosphere import fit_atmosphere
from build_models.consensus.dwarfs import read_dwarfs
from build_models.consensus.evolution_errors import with_errors
from build_models.recipes import assembled
from raw_grids import raw_grid

import cooltrack_retrieval as ct
from cooltrack_retrieval.files import file_stem
from cooltrack_retrieval.model.coefficients import write_model

LEFT_OUT_GRIDS = ("btsettl", "diamondback", "morley2012")


def _with_other_atmosphere(data, path, left_out):
    if not path.exists():
        shipped = ct.load_model("consensus")
        write_model(path, *assembled((shipped.description, shipped.evolution.tables), fit_atmosphere(data, **left_out)))


class Builds:
    """``thinning`` takes only one in so many of the dwarfs with spectra, for a quick look."""

    def __init__(self, data, folder, pool, thinning=1):
        self.data, self.folder, self.pool, self.thinning = data, folder, pool, thinning

    def whole(self):
        """For a sample that is too small to thin."""
        return Builds(self.data, self.folder, self.pool)

    def _make(self, tasks):
        for future in [self.pool.submit(_with_other_atmosphere, self.data, *task) for task in tasks]:
            future.result()

    def without_fold(self, fold):
        return self.folder / f"fold-{fold}.parquet"

    def make_folds(self, folds):
        names = {fold: [dwarf.name for dwarf in read_dwarfs(self.data) if dwarf.fold == fold] for fold in folds}
        self._make((self.without_fold(fold), {"without_dwarfs": names[fold]}) for fold in folds)

    def without_grid(self, name):
        return self.folder / f"without-{name}.parquet"

    def make_without_grids(self, names):
        self._make((self.without_grid(name), {"without_grids": [raw_grid(self.data, name).family]}) for name in names)

    def without_system(self, system):
        """Its dynamical masses have no say in the evolution's error."""
        path = self.folder / f"without-{file_stem(system)}.parquet"
        if not path.exists():
            write_model(path, *with_errors(self.data, ct.load_model("consensus"), [system]))
        return path


@dataclass(frozen=True)
class Planet:
    mass: float
    age: float
    radius: float
    log_l: float

    @property
    def age_prior(self):
        return f"{self.age:.4g} +- {0.2 * self.age:.3g}"


@cache
def _lattice():
    return ct.load_model("consensus").predict(np.geomspace(1, 70, 300)[:, None], np.geomspace(5, 8000, 300), "native")


def planet_like(t_eff, log_g):
    """An object of the consensus tracks with a grid node's gravity and temperature; None if there is none."""
    planets = _lattice()
    distance = np.hypot(np.log(planets.t_eff / t_eff) / 0.02, (planets.log_g - log_g) / 0.1)
    at = np.unravel_index(np.nanargmin(distance), distance.shape)
    if distance[at] > 1 or t_eff > 2400:
        return None
    log_l = planets.log_l[at] + 4 * np.log10(t_eff / planets.t_eff[at])
    return Planet(planets.mass[at], planets.age[at], planets.radius[at], log_l)
