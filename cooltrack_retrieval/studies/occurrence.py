"""`occurrence`: the number of planets per star in a box of mass and semimajor axis.

The count of detections is Poisson, and its exposure is the sum of the stars' completeness maps.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..citations import Versions, mixed_versions
from ..errors import InputError, WarningRecord, unknown, warn
from ..files import save_record
from ..results.estimates import Estimate, estimate_of, interval
from ..results.summary import warning_lines
from ..samplers.run import resampled
from ..samplers.settings import seed_or_new
from ..text import Shown
from ..units import Array, plain
from .completeness import MAP_FILE, Completeness, load_completeness
from .detections import Detection, Range, is_inside, read_detections
from .orbits import eccentricity_prior
from .reweighting import HERMITE_NODES, HERMITE_WEIGHTS, interpolation
from .star_maps import star_maps

FORMAT_VERSION = 1
SUMMARY_FILE = "occurrence.json"
_SAMPLES, _CELLS, _SHALLOW = 20_000, 80, 0.1
# Each prior on the rate is a power of it.
_RATE_PRIORS = {"flat": (0.0, "a flat prior"), "jeffreys": (-0.5, "a Jeffreys prior")}
# The posterior is summed on these grids: of each slope, whose prior is normal, and of each common error.
_SLOPES, _SLOPE_WIDTH, _ERRORS = np.linspace(-4, 4, 41), 1.5, np.linspace(-3, 3, 21)
_CONTRADICTION = 5.9  # in ln L: 3 sigma, for two slopes
_MOST_PULL = 1.0  # sigma of the common error
PlanetDensity = Callable[[Array, Array], Array]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Occurrence(Shown):
    """The number of planets per star in a box of mass and semimajor axis, as `occurrence` returns it.

    Attributes
    ----------
    samples : dict of str to ndarray
        ``samples["rate"]``, (n,), is the posterior of the number of planets per star in the box.
        If the distribution was fitted, ``mass_slope`` and ``axis_slope`` are there too.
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
    detected_at : list of (float, float)
        The median mass in M_J and semimajor axis in au of each detection that has them.
    rate_prior : str
        "flat" or "jeffreys".
    starts : list of str
        The starts that the maps assume, in words.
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
    detected_at: list[tuple[float, float]] = field(default_factory=list)
    rate_prior: str = "flat"
    starts: list[str] = field(default_factory=list)

    @property
    def _count(self) -> float:
        return sum(chance for _, chance in self.in_the_box)

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """The estimate of the ``rate``: its ``median``, and its 16th and 84th percentiles as ``lower`` and ``upper``.

        With under half a detection in the box, it also has a 95% upper ``limit``. Fitted slopes have estimates too.
        """
        found = {name: estimate_of("", values, "two-sided") for name, values in self.samples.items()}
        return found | ({"rate": estimate_of("", self.samples["rate"], "upper limit")} if self._count < 0.5 else {})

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
        starts = f", for {' and '.join(self.starts)}" if self.starts else ""
        slopes = [interval(self.parameters[name]) for name in ("mass_slope", "axis_slope") if name in self.samples]
        spread = (
            f"fitted as dN/dlnM dlna ∝ M^({slopes[0]}) a^({slopes[1]})" if slopes else f"taken to be {self.assumed}"
        )
        lines = [
            f"There are {found} of {mass} M_J at {axis} au{starts}.",
            f"Of the {self.stars} stars, the search was worth {self.exposure:.3g} that are searched whole. "
            f"Of its {len(self.in_the_box)} detections, {self._count:.1f} are in the box.",
            f"Inside the box, planets are {spread}. The rate has {_RATE_PRIORS[self.rate_prior][1]}.",
        ]
        return "\n".join([*lines, *(f"Model {made}." for made in self.versions), *warning_lines(self.warnings)])

    def to_dict(self) -> dict[str, object]:
        """Return the record that ``cooltrack occurrence --json`` prints, which has the depth map and no samples."""
        names = (
            "parameters",
            "exposure",
            "stars",
            "in_the_box",
            "assumed",
            "seed",
            "warnings",
            "detected_at",
            "rate_prior",
            "starts",
        )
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


def _all_maps(
    sources: Iterable[object], defaults: Mapping[str, object], options: Mapping[str, object]
) -> Iterator[Completeness]:
    """Yield the maps of every source, and refuse ``options`` if no table of stars has used them."""
    has_table = False
    for source in sources:
        has_table |= not (isinstance(source, Completeness) or _is_saved_map(source))
        yield from _maps_in(source, {**defaults, **options})
    if options and not has_table:
        raise InputError(f"{min(options)} serves to make maps from a table of stars, and these maps are made already.")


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


@dataclass(frozen=True, eq=False)
class SummedMaps:
    """The sum of a survey's maps over the box.

    Attributes
    ----------
    planes : ndarray, (10, masses, semimajor axes)
        The sum of the maps themselves, and then that at each node of the common error.
    versions : dict
        A star that was mapped with each version.
    starts : list of str
        The starts that the maps assume.
    """

    masses: Array
    axes: Array
    planes: Array
    stars: int
    versions: dict[Versions, str]
    starts: list[str]

    @classmethod
    def of(cls, maps: Iterable[Completeness], masses: Array, axes: Array) -> "SummedMaps":
        planes, stars = np.zeros((1 + len(HERMITE_NODES) ** 2, _CELLS, _CELLS)), 0
        versions, starts = dict[Versions, str](), dict[str, None]()
        for stars, one in enumerate(maps, start=1):
            down = _interpolation_matrix(one.masses, masses, "masses", one.name)
            across = _interpolation_matrix(one.semimajor_axes, axes, "orbits", one.name)
            planes += down @ np.concatenate([one.probability[None], one.at_common_errors]) @ across.T
            versions.setdefault(one.versions, one.name or f"map {stars}")
            starts["".join(one.assumed.rpartition("s0 = ")[1:])] = None
        return cls(masses, axes, planes, stars, versions, list(starts))


def _trapezoid_shares(density: Array) -> Array:
    """Return the share of each cell along the last axis, for a density on an even grid."""
    weights = density * np.r_[0.5, np.ones(_CELLS - 2), 0.5]
    return weights / weights.sum(axis=-1, keepdims=True)


def _as_slopes_or_density(distribution: Iterable[float] | PlanetDensity | str) -> Array | PlanetDensity | None:
    """Return the ``distribution`` of `occurrence` as its two slopes or its function, or None if it is to be fitted."""
    if callable(distribution):
        return distribution
    if isinstance(distribution, str) and distribution == "fit":
        return None
    slopes = np.empty(0) if isinstance(distribution, str) else np.asarray(list(distribution), float)
    if slopes.shape != (2,) or not np.all(abs(slopes) < 10):
        raise InputError(
            'distribution is two slopes, those of dN/dlnM dlna in mass and in orbit; "fit"; or a function.'
        )
    return slopes


def _cell_shares(distribution: Array | PlanetDensity, masses: Array, axes: Array) -> tuple[Array, str]:
    """Return the fraction of the planets that is in each cell of the box, and the distribution in words."""
    if callable(distribution):
        density, words = distribution(masses[:, None], axes), "spread as the function that was given"
    else:
        density, words = masses[:, None] ** distribution[0] * axes ** distribution[1], "even in log mass and log orbit"
        if distribution.any():
            words = f"spread as dN/dlnM dlna ∝ M^{distribution[0]:g} a^{distribution[1]:g}"
    cells = _trapezoid_shares(np.ones(_CELLS))
    density = np.broadcast_to(density, (_CELLS, _CELLS)) * np.outer(cells, cells)
    if not (np.isfinite(density).all() and density.min() >= 0 and density.any()):
        raise InputError("The distribution must be finite and not negative all over the box.")
    return density / density.sum(), words


@dataclass(frozen=True, eq=False)
class PowerLaws:
    """What a survey says of each pair of slopes, in mass and in semimajor axis.

    Attributes
    ----------
    exposures : ndarray, (planes, mass slopes, axis slopes)
        The effective number of stars, from each plane of the summed maps.
    ln_likelihoods : ndarray, (mass slopes, axis slopes)
        ln L of where the detections are, given their number.
    """

    exposures: Array
    ln_likelihoods: Array

    @classmethod
    def of(cls, slopes: Array, survey: SummedMaps, found: list[Detection]) -> "PowerLaws":
        """``slopes`` is (2, n). A detection counts in proportion to its chance of being in the box."""
        grids, cells, terms = (survey.masses, survey.axes), _trapezoid_shares(np.ones(_CELLS)), np.zeros(slopes.shape)
        for one in found:
            for term, own, grid, values in zip(terms, slopes, grids, (one.masses, one.semimajor_axes), strict=True):
                if (inside := values[is_inside(values, (grid[0], grid[-1]))]).size:
                    density = np.mean(inside ** own[:, None], axis=1) / (grid ** own[:, None] @ cells)
                    term += _mean_chance(one) * np.log(density)
        by_mass, by_axis = (_trapezoid_shares(grid ** own[:, None]) for grid, own in zip(grids, slopes, strict=True))
        exposures = np.maximum(by_mass @ survey.planes @ by_axis.T, 1e-300)
        return cls(exposures, terms[0][:, None] + terms[1] - _placed_count(found) * np.log(exposures[0]))


def _placed_count(found: list[Detection]) -> float:
    """Return how many detections are in the box, of those that have a mass and an orbit."""
    return sum(_mean_chance(one) for one in found if one.masses.size)


def _mean_chance(detection: Detection) -> float:
    """Return a detection's chance of being in the box, averaged over the prior of the common error."""
    return float(np.average(detection.chances, weights=HERMITE_WEIGHTS))


def _draw_posterior(
    exposures: Array, ln_weights: Array, found: list[Detection], power: float, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return samples of the rate, of the index of the distribution, and of the common errors, (n, 2).

    ``exposures`` is (nodes of the common error, distributions), and the rate's prior is that ``power`` of it.
    With the rate integrated out, a value of the other parameters is weighted by exposure^-(1 + power).
    """
    errors = np.stack(np.meshgrid(_ERRORS, _ERRORS, indexing="ij"), axis=-1).reshape(-1, 2)
    common = interpolation(errors, HERMITE_NODES)
    ln_exposures = common @ np.log(exposures)
    ln_posterior = ln_weights - (1 + power) * ln_exposures - 0.5 * np.sum(errors**2, axis=1, keepdims=True)
    error, distribution = np.unravel_index(resampled(ln_posterior.ravel(), _SAMPLES, generator), ln_posterior.shape)
    counts = sum((generator.random(_SAMPLES) < (common @ one.chances)[error] for one in found), np.zeros(_SAMPLES))
    return generator.gamma(counts + 1 + power) / np.exp(ln_exposures[error, distribution]), distribution, errors[error]


def _draw_with_slopes(
    survey: SummedMaps, found: list[Detection], power: float, generator: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Return samples of the rate and of both slopes, and those of the common errors."""
    laws = PowerLaws.of(np.array([_SLOPES, _SLOPES]), survey, found)
    ln_weights = laws.ln_likelihoods - 0.5 * (_SLOPES[:, None] ** 2 + _SLOPES**2) / _SLOPE_WIDTH**2
    exposures = laws.exposures[1:].reshape(-1, ln_weights.size)
    rates, chosen, errors = _draw_posterior(exposures, ln_weights.ravel(), found, power, generator)
    slopes = _SLOPES[np.array(np.unravel_index(chosen, ln_weights.shape))]
    slopes += (generator.random(slopes.shape) - 0.5) * (_SLOPES[1] - _SLOPES[0])
    return {"rate": rates, "mass_slope": slopes[0], "axis_slope": slopes[1]}, errors


def _are_contradicted(slopes: Array, survey: SummedMaps, found: list[Detection]) -> bool:
    given, others = (PowerLaws.of(own, survey, found) for own in (slopes[:, None], np.array([_SLOPES, _SLOPES])))
    return bool(others.ln_likelihoods.max() > given.ln_likelihoods.item() + _CONTRADICTION)


def _selection_warnings(blind: float, errors: Array, has_wrong_slopes: bool) -> Iterator[str]:
    if has_wrong_slopes:
        yield (
            "The masses and orbits of the detections contradict the slopes that were assumed, so the rate is "
            "biased. Fit the slopes, with --distribution fit."
        )
    if blind > 0.25:
        yield (
            f"The search is all but blind to {blind:.0%} of the box's planets, so the rate rests on how they are "
            "taken to be spread. Choose a smaller box."
        )
    if np.linalg.norm(errors.mean(axis=0)) > _MOST_PULL:
        yield (
            "The search sees these planets only if the model errs in its favour, so it sets no useful limit on their "
            "rate. Choose a box of higher masses."
        )


def occurrence(
    maps: object,
    detections: object = None,
    *,
    mass: object,
    semimajor_axis: object,
    distribution: Iterable[float] | PlanetDensity | str = (0, 0),
    rate_prior: str = "flat",
    eccentricity: object = None,
    seed: int | None = None,
    **options: Any,
) -> Occurrence:
    """Infer the number of planets per star in a box of mass and semimajor axis, or an upper limit on it.

    The part of the model's error that is common to all stars is one parameter of the whole survey, so it does not
    average away.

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
    distribution : (float, float), callable or "fit"
        The distribution inside the box: the power-law slopes of dN / dlnM dlna in mass and in semimajor axis, or that
        density as a function of both. With "fit" the slopes are fitted to the detections, each with a normal prior of
        0 ± 1.5.
    rate_prior : {"flat", "jeffreys"}
        The prior on the rate: flat, or proportional to its inverse square root.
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
    box = _box("mass", mass, "mass"), _box("semimajor_axis", semimajor_axis, "semimajor_axis")
    seed, (masses, axes) = seed_or_new(seed), (np.geomspace(*ends, _CELLS) for ends in box)
    if rate_prior not in _RATE_PRIORS:
        raise unknown("rate_prior", str(rate_prior), _RATE_PRIORS)
    given = _as_slopes_or_density(distribution)
    shares, assumed = _cell_shares(np.zeros(2) if given is None else given, masses, axes)
    found = read_detections(detections, *box, eccentricity_prior(eccentricity))
    if given is None and _placed_count(found) < 1:
        raise InputError("To fit the distribution, give detections in the box, each with its mass and separation.")

    sources = maps if isinstance(maps, list | tuple | Iterator) else [maps]
    grid = {"masses": np.r_[masses[::2], masses[-1]], "semimajor_axes": axes}
    survey = SummedMaps.of(
        _all_maps(sources, grid | {"eccentricity": eccentricity, "seed": seed}, options), masses, axes
    )
    exposures = np.sum(survey.planes[1:] * shares, axis=(1, 2))
    if not exposures.min() > 0:
        raise InputError(
            f"None of the {survey.stars} maps would have shown any planet of this box, so they say nothing of it."
        )

    generator, power = np.random.default_rng(seed), _RATE_PRIORS[rate_prior][0]
    if given is None:
        samples, errors = _draw_with_slopes(survey, found, power, generator)
        medians = np.median([samples["mass_slope"], samples["axis_slope"]], axis=1)
        shares, assumed = _cell_shares(medians.round(2), masses, axes)
    else:
        rates, _, errors = _draw_posterior(exposures[:, None], np.zeros(1), found, power, generator)
        samples = {"rate": rates}

    exposure = float(np.sum(survey.planes[0] * shares))
    blind = float(shares[survey.planes[0] < _SHALLOW * exposure].sum())
    messages = _selection_warnings(
        blind, errors, isinstance(given, np.ndarray) and _are_contradicted(given, survey, found)
    )
    findings = [WarningRecord(code="version", message=mixed)] if (mixed := mixed_versions(survey.versions)) else []
    findings += [WarningRecord(code="selection", message=message) for message in messages]
    warn(*findings, in_result=True)
    placed = [one for one in found if one.masses.size]
    return Occurrence(
        samples=samples,
        detected_at=[(float(np.median(one.masses)), float(np.median(one.semimajor_axes))) for one in placed],
        rate_prior=rate_prior,
        starts=survey.starts,
        masses=masses,
        semimajor_axes=axes,
        depth=survey.planes[0],
        exposure=exposure,
        stars=survey.stars,
        in_the_box=[(one.name, _mean_chance(one)) for one in found],
        assumed=assumed,
        versions=list(survey.versions),
        seed=seed,
        warnings=findings,
    )
