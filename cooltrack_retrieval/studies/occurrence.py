"""`occurrence`: the number of planets per star in a box of mass and semimajor axis.

The count of detections is Poisson, and its exposure is the sum of the stars' completeness maps.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..citations import Versions, mixed_versions
from ..errors import InputError, WarningRecord, unknown, warn
from ..files import save_record
from ..io.catalogues import Catalogue
from ..io.tables import read_table
from ..priors.assembly import Prior, prior_of
from ..priors.distributions import LogUniform
from ..results.estimates import Estimate, estimate_of, interval
from ..results.result import Result, load_result
from ..results.summary import warning_lines
from ..samplers.settings import seed_or_new
from ..text import Key, Shown
from ..units import Array, plain
from .completeness import MAP_FILE, Completeness, load_completeness
from .orbits import ORBIT_RANKS, eccentricity_prior, sky_position
from .reweighting import HERMITE_NODES, interpolation, weights_of_a_fit
from .star_maps import star_maps

Range = tuple[float, float]
_KEYS, _DRAWS = ("name", "mass", "result", "separation", "semimajor_axis"), 4000


@dataclass(frozen=True, eq=False)
class Detection:
    """A detected planet, and its probability of being in the box at each node of the model's common error."""

    name: str
    chances: Array


def _entries(given: object) -> list[Mapping[str, object]]:
    """Return each detection as a mapping, from a table, a list of pairs or a list of mappings."""
    if isinstance(given, str | PathLike) or hasattr(given, "columns"):
        rows = Catalogue(read_table(given), (), None, ("separation", "semimajor_axis"))
        folder, at = (
            Path(given).parent if isinstance(given, str | PathLike) else Path(),
            rows.table.column_for("detections.result"),
        )
        return [
            {name: value for name, value in rows.options(row).items() if name in _KEYS}
            | {"name": rows.name(row)}
            | ({"result": folder / rows.table.text(at, row)} if at is not None and rows.table.cell(at, row) else {})
            for row in range(len(rows.table))
        ]
    entries = list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else [given]
    pairs = [
        dict(zip(("mass", "separation"), one, strict=True)) if isinstance(one, tuple | list) and len(one) == 2 else one
        for one in entries
    ]
    if not all(isinstance(one, Mapping) for one in pairs):
        raise InputError("Give each detection as (mass, separation in au), or as a mapping. Its mass may be a result.")
    return [one for one in pairs if isinstance(one, Mapping)]


def _chance_in_mass_range(entry: Mapping[str, object], box: Range) -> Array:
    """Return the probability that a detection's mass is in the box, at each node of the common error."""
    given = entry.get("result", entry.get("mass"))
    if given is None:
        raise InputError("Its mass is missing. Give that, or its fit as result.")
    if isinstance(given, PathLike) or (isinstance(given, str) and Path(given).is_dir()):
        given = load_result(given)
    if not isinstance(given, Result):
        mass = prior_of("mass", given, LogUniform(0.1, 500)).quantile((np.arange(_DRAWS) + 0.5) / _DRAWS)
        return np.full(len(HERMITE_NODES) ** 2, np.mean((mass >= box[0]) & (mass <= box[1])))
    keys = [str(Key(label, "mass")) for label in given.details["companions"]]
    named = [key for key in keys if len(keys) == 1 or str(entry.get("name", "")).endswith(Key.of(key).owner)]
    if len(named) != 1:
        raise InputError(
            f"Its fit is of a system. End its name with its label: {', '.join(given.details['companions'])}."
        )
    mass, weights = (
        given.samples[named[0]],
        weights_of_a_fit(given.samples, given.details.get("shared_errors", {}), HERMITE_NODES),
    )
    return weights @ ((mass >= box[0]) & (mass <= box[1])) / weights.sum(axis=1)


def _chance_in_orbit_range(entry: Mapping[str, object], box: Range, eccentricity: Prior) -> float:
    """Return the probability that a detection's semimajor axis is in the box."""
    ranks = np.random.default_rng(0).random((ORBIT_RANKS + 1, _DRAWS))
    if "semimajor_axis" in entry:
        axis = prior_of("semimajor_axis", entry["semimajor_axis"]).quantile(ranks[-1])
    elif "separation" in entry:
        axis = (
            prior_of("semimajor_axis", entry["separation"]).quantile(ranks[-1]) / sky_position(ranks, eccentricity)[0]
        )
    else:
        raise InputError("Its projected separation is missing. Give that, in au, or its semimajor_axis.")
    return float(np.mean((axis >= box[0]) & (axis <= box[1])))


def _read_detections(given: object, mass: Range, semimajor_axis: Range, eccentricity: Prior) -> list[Detection]:
    """Read the ``detections`` of `occurrence`. An integer is a count of planets that are certainly in the box."""
    if given is None or isinstance(given, Integral):
        if not 0 <= (count := int(given or 0)) < 100_000:
            raise InputError(f"There cannot be {count} detections.")
        return [Detection(f"detection {at + 1}", np.ones(len(HERMITE_NODES) ** 2)) for at in range(count)]
    found = []
    for at, entry in enumerate(_entries(given)):
        name = str(entry.get("name") or getattr(entry.get("mass"), "name", "") or f"detection {at + 1}")
        try:
            if stray := [key for key in entry if key not in _KEYS]:
                raise unknown("part of a detection", stray[0], _KEYS)
            found.append(
                Detection(
                    name,
                    _chance_in_mass_range(entry, mass) * _chance_in_orbit_range(entry, semimajor_axis, eccentricity),
                )
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return found


FORMAT_VERSION = 1
SUMMARY_FILE = "occurrence.json"
_SAMPLES, _CELLS, _SHALLOW = 20_000, 80, 0.1
PlanetDensity = Callable[[Array, Array], Array]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Occurrence(Shown):
    """The number of planets per star in a box of mass and semimajor axis, as `occurrence` returns it.

    Attributes
    ----------
    samples : dict of str to ndarray
        ``samples["rate"]``, (n,), is the posterior of the number of planets per star in the box.
    masses, semimajor_axes : ndarray, (80,)
        The grid over the box, in M_J and au.
    depth : ndarray, (masses, semimajor_axes)
        The sum of the completeness maps: the number of stars around which such a planet would have been seen.
    exposure : float
        The mean of ``depth`` over the assumed distribution, which is the effective number of stars searched.
    stars : int
        The number of maps.
    in_the_box : list of (str, float)
        Each detection's name, and its probability of being in the box.
    assumed : str
        The distribution of planets inside the box, in words.
    versions : list
        The versions of the model and of the package that made the maps.
    seed : int
        The seed that was used.
    warnings : list of dict
        The ``code`` and ``message`` of each warning.
    """

    samples: dict[str, Array]
    masses: Array
    semimajor_axes: Array
    depth: Array
    exposure: float
    stars: int
    in_the_box: list[tuple[str, float]]
    assumed: str
    versions: list[Versions]
    seed: int
    warnings: list[WarningRecord]

    @property
    def _count(self) -> float:
        return sum(chance for _, chance in self.in_the_box)

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """The estimate of the ``rate``: its ``median``, and its 16th and 84th percentiles as ``lower`` and ``upper``.

        With under half a detection in the box, it also has a 95% upper ``limit``.
        """
        is_limit = self._count < 0.5
        return {"rate": estimate_of("", self.samples["rate"], "upper limit" if is_limit else "two-sided")}

    def summary(self) -> str:
        """Return the text that ``cooltrack occurrence`` prints."""
        rate, (mass, axis) = (
            self.parameters["rate"],
            (f"{x[0]:.3g} to {x[-1]:.3g}" for x in (self.masses, self.semimajor_axes)),
        )
        found = (
            f"under {rate['limit']:.3g} planets per star, at 95%,"
            if "limit" in rate
            else f"{interval(rate)} planets per star"
        )
        lines = [
            f"There are {found} of {mass} M_J at {axis} au.",
            f"Of the {self.stars} stars, the search was worth {self.exposure:.3g} that are searched whole. "
            f"Of its {len(self.in_the_box)} detections, {self._count:.1f} are in the box.",
            f"Inside the box, planets are taken to be {self.assumed}. The rate has a flat prior.",
        ]
        return "\n".join([*lines, *(f"Model {made}." for made in self.versions), *warning_lines(self.warnings)])

    def to_dict(self) -> dict[str, object]:
        """Return the record that ``cooltrack occurrence --json`` prints, which has the depth map and no samples."""
        names = ("parameters", "exposure", "stars", "in_the_box", "assumed", "seed", "warnings")
        record = {name: getattr(self, name) for name in names} | {
            "versions": [made.to_dict() for made in self.versions]
        }
        return record | {name: getattr(self, name).round(4).tolist() for name in ("masses", "semimajor_axes", "depth")}

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `to_dict` into a folder, as ``occurrence.json``.

        Parameters
        ----------
        folder : path
            It is created if it does not exist.
        overwrite : bool
            Replace earlier files. Otherwise they raise `InputError`.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        return save_record(Path(folder) / SUMMARY_FILE, FORMAT_VERSION, self.to_dict(), overwrite)


def _is_saved_map(source: object) -> bool:
    return isinstance(source, str | PathLike) and (Path(source).is_dir() or Path(source).suffix == ".fits")


def _maps_in(source: object, options: Mapping[str, Any]) -> Iterator[Completeness]:
    """Yield the maps of one source: a map, its file, a folder of maps, or a table of stars with these ``options``."""
    if isinstance(source, Completeness):
        yield source
    elif not _is_saved_map(source):
        yield from star_maps(source, **options)
    elif (path := Path(cast(str, source))).is_dir() and not (path / MAP_FILE).exists():
        yield from map(load_completeness, sorted(path.glob("*.fits")))
    else:
        yield load_completeness(path)


def _box(name: str, given: object, unit_as: str) -> Range:
    ends = plain(given, unit_as)
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
        raise InputError(f"{name} is the box's two ends, the lower first, as in (2, 13).")
    return float(ends[0]), float(ends[1])


def _interpolation_matrix(known: Array, wanted: Array, what: str, star: str) -> Array:
    """Return the matrix that interpolates one axis of a map from ``known`` to ``wanted`` values, in their logarithm."""
    if wanted[0] < known[0] * 0.999 or wanted[-1] > known[-1] * 1.001:
        raise InputError(
            f"The map of {star or 'a star'} covers {what} of {known[0]:.3g} to {known[-1]:.3g} only, not the whole box."
        )
    return np.array([np.interp(np.log(wanted), np.log(known), unit) for unit in np.eye(len(known))]).T


def _cell_shares(distribution: Iterable[float] | PlanetDensity, masses: Array, axes: Array) -> tuple[Array, str]:
    """Return the fraction of the planets that is in each cell of the box, and the distribution in words."""
    if callable(distribution):
        density, words = distribution(masses[:, None], axes), "spread as the function that was given"
    else:
        slopes = np.asarray(list(distribution), float)
        if slopes.shape != (2,) or not np.all(abs(slopes) < 10):
            raise InputError("distribution is two slopes, those of dN/dlnM dlna in mass and in orbit; or a function.")
        density = masses[:, None] ** slopes[0] * axes ** slopes[1]
        words = (
            f"spread as dN/dlnM dlna ∝ M^{slopes[0]:g} a^{slopes[1]:g}"
            if slopes.any()
            else "even in log mass and log orbit"
        )
    ends = np.r_[0.5, np.ones(_CELLS - 2), 0.5]
    density = np.broadcast_to(density, (_CELLS, _CELLS)) * np.outer(ends, ends)
    if not (np.isfinite(density).all() and density.min() >= 0 and density.any()):
        raise InputError("The distribution must be finite and not negative all over the box.")
    return density / density.sum(), words


def occurrence(
    maps: object,
    detections: object = None,
    *,
    mass: object,
    semimajor_axis: object,
    distribution: Iterable[float] | PlanetDensity = (0, 0),
    eccentricity: object = None,
    seed: int | None = None,
    **options: Any,
) -> Occurrence:
    """Infer the number of planets per star in a box of mass and semimajor axis, or an upper limit on it.

    The rate has a flat prior. The part of the model's error that is common to all stars is drawn once for the whole
    survey, so it does not average away.

    Parameters
    ----------
    maps : Completeness, path, table or list
        Each star's `completeness` map, in a list or in a folder; or a table of stars with their contrast curves, from
        which the maps are made.
    detections : int, list, path or table, optional
        A list of ``(mass, projected separation)`` in M_J and au, where a mass is a value in the notation of priors, a
        `Result` or its folder. Or a list of mappings, or a table, with ``mass`` or ``result``, and ``separation`` or
        ``semimajor_axis``. Or the number of planets that are certainly in the box. The default is none.
    mass, semimajor_axis : (float, float)
        The box, as (low, high) in M_J and in au.
    distribution : (float, float) or callable
        The distribution inside the box: the power-law slopes of dN / dlnM dlna in mass and in semimajor axis, or that
        density as a function of both.
    eccentricity : float or str, optional
        The prior that converts projected separations to semimajor axes. The default is a half-normal of width 0.3.
    seed : int, optional
        The same seed gives the same result. The default is a new one, which the result records.
    **options
        Only for a table of stars: the options of `completeness`; ``executor``, ``workers`` or ``scheduler``, as for
        `survey`; and ``out``, a folder for the maps.

    Returns
    -------
    Occurrence
        The posterior of the rate, and the survey's depth over the box.

    Raises
    ------
    InputError
        If a map does not cover the box, or if no map would have shown any planet in it.
    """
    seed, box = (
        seed_or_new(seed),
        (_box("mass", mass, "mass"), _box("semimajor_axis", semimajor_axis, "semimajor_axis")),
    )
    masses, axes = (np.geomspace(*ends, _CELLS) for ends in box)
    shares, assumed = _cell_shares(distribution, masses, axes)
    found = _read_detections(detections, *box, eccentricity_prior(eccentricity))
    map_options = {
        "masses": np.r_[masses[::2], masses[-1]],
        "semimajor_axes": axes,
        "eccentricity": eccentricity,
        "seed": seed,
    } | options
    planes, stars, versions = np.zeros((1 + len(HERMITE_NODES) ** 2, _CELLS, _CELLS)), 0, dict[Versions, str]()
    has_table = False
    for source in maps if isinstance(maps, list | tuple | Iterator) else [maps]:
        has_table |= not (isinstance(source, Completeness) or _is_saved_map(source))
        for one in _maps_in(source, map_options):
            down, across = (
                _interpolation_matrix(one.masses, masses, "masses", one.name),
                _interpolation_matrix(one.semimajor_axes, axes, "orbits", one.name),
            )
            planes += down @ np.concatenate([one.probability[None], one.at_common_errors]) @ across.T
            stars, versions[one.versions] = stars + 1, versions.get(one.versions, one.name or f"map {stars + 1}")
    if options and not has_table:
        raise InputError(f"{min(options)} serves to make maps from a table of stars, and these maps are made already.")
    exposure, *at_errors = np.sum(planes * shares, axis=(1, 2)).tolist()
    if not min(at_errors, default=0) > 0:
        raise InputError(
            f"None of the {stars} maps would have shown any planet of this box, so they say nothing of it."
        )

    generator = np.random.default_rng(seed)
    common = interpolation(generator.standard_normal((_SAMPLES, 2)).clip(-3, 3), HERMITE_NODES)
    counts = sum((generator.random(_SAMPLES) < common @ one.chances for one in found), np.zeros(_SAMPLES))
    findings = [WarningRecord(code="version", message=mixed)] if (mixed := mixed_versions(versions)) else []
    if (blind := float(shares[planes[0] < _SHALLOW * exposure].sum())) > 0.25:
        message = (
            f"The search is all but blind to {blind:.0%} of the box's planets, so the rate rests on how they are "
            "taken to be spread. Choose a smaller box."
        )
        findings.append(WarningRecord(code="selection", message=message))
    warn(*findings, in_result=True)
    return Occurrence(
        samples={"rate": generator.gamma(counts + 1) / np.exp(common @ np.log(at_errors))},
        masses=masses,
        semimajor_axes=axes,
        depth=planes[0],
        exposure=exposure,
        stars=stars,
        in_the_box=[(one.name, float(common.mean(axis=0) @ one.chances)) for one in found],
        assumed=assumed,
        versions=list(versions),
        seed=seed,
        warnings=findings,
    )
