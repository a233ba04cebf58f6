"""Planets per star in a box of mass and orbit: a Poisson rate, whose exposure is the sum of the stars' maps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...files import save_record
from ...results.checks.findings import Finding, announce
from ...results.estimates import Estimate, estimate_of, interval
from ...results.summary import warning_lines
from ...samplers.settings import seed_or_new
from ...shown import Shown
from ...units import Array, plain
from ...versions import Versions, mixed_versions
from ..populations.common_errors import FEW_NODES, interpolation
from .completeness_table import MAP_FILE, Completeness, load_completeness
from .detections import Range, detections_in
from .orbits import eccentricity_prior
from .star_maps import star_maps

FORMAT_VERSION = 1
SUMMARY_FILE = "occurrence.json"
_SAMPLES, _CELLS, _SHALLOW = 20_000, 80, 0.1
Shape = Callable[[Array, Array], Array]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Occurrence(Shown):
    """``samples["rate"]`` and ``parameters["rate"]`` are the planets per star in the box.

    Attributes
    ----------
    depth : how many stars' worth of planets would have been seen, over the box's ``masses`` and ``semimajor_axes``.
    exposure : its mean, under the distribution that is ``assumed``.
    in_the_box : each detection's name, and its chance of being there.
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
    warnings: list[Finding]

    @property
    def _count(self) -> float:
        return sum(chance for _, chance in self.in_the_box)

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        is_limit = self._count < 0.5
        return {"rate": estimate_of("", self.samples["rate"], "upper limit" if is_limit else "two-sided")}

    def summary(self) -> str:
        """What ``cooltrack occurrence`` prints."""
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
        """What ``--json`` prints."""
        names = ("parameters", "exposure", "stars", "in_the_box", "assumed", "seed", "warnings")
        record = {name: getattr(self, name) for name in names} | {
            "versions": [made.to_dict() for made in self.versions]
        }
        return record | {name: getattr(self, name).round(4).tolist() for name in ("masses", "semimajor_axes", "depth")}

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write ``occurrence.json``, which has the depth map too, into a folder."""
        return save_record(Path(folder) / SUMMARY_FILE, FORMAT_VERSION, self.to_dict(), overwrite)


def _loaded(maps: object, options: dict[str, Any]) -> Iterator[Completeness]:
    """``options`` are emptied by a table of stars that uses them."""
    for source in maps if isinstance(maps, list | tuple | Iterator) else [maps]:
        path = Path(source) if isinstance(source, str | PathLike) else None
        if isinstance(source, Completeness):
            yield source
        elif path and path.is_dir() and not (path / MAP_FILE).exists():
            yield from map(load_completeness, sorted(path.glob("*.fits")))
        elif path and (path.is_dir() or path.suffix == ".fits"):
            yield load_completeness(path)
        else:
            yield from star_maps(source, **options)
            options["is_used"] = True


def _box(name: str, given: object, unit_as: str) -> Range:
    ends = plain(given, unit_as)
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
        raise InputError(f"{name} is the box's two ends, the lower first, as in (2, 13).")
    return float(ends[0]), float(ends[1])


def _between(known: Array, wanted: Array, what: str, star: str) -> Array:
    """The matrix that interpolates a map to the box, in the logarithm."""
    if wanted[0] < known[0] * 0.999 or wanted[-1] > known[-1] * 1.001:
        raise InputError(
            f"The map of {star or 'a star'} covers {what} of {known[0]:.3g} to {known[-1]:.3g} only, not the whole box."
        )
    return np.array([np.interp(np.log(wanted), np.log(known), unit) for unit in np.eye(len(known))]).T


def _shape(distribution: Iterable[float] | Shape, masses: Array, axes: Array) -> tuple[Array, str]:
    """Each cell's share of the planets, and that in words."""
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
    distribution: Iterable[float] | Shape = (0, 0),
    eccentricity: object = None,
    seed: int | None = None,
    **options: Any,
) -> Occurrence:
    """The number of planets per star in a box of mass and orbit, or an upper limit on it.

    Parameters
    ----------
    maps : each star's `completeness`, in a list or in a folder; or a table of stars with their curves.
    detections : a list of ``(mass, projected separation in au)``, where a mass is in our notation, a `Result` or its
        folder; or of mappings with those names or ``semimajor_axis``; or such a table; or just a count.
    mass, semimajor_axis : the box, as (low, high) in M_J and au.
    distribution : inside it: the slopes of dN/dlnM dlna in mass and in orbit, or that density as a function of both.
    eccentricity : its prior, which turns separations into orbits.
    **options : for a table of stars: those of `completeness`, and ``out``, ``executor``, ``workers`` or ``scheduler``.
    """
    seed, box = (
        seed_or_new(seed),
        (_box("mass", mass, "mass"), _box("semimajor_axis", semimajor_axis, "semimajor_axis")),
    )
    masses, axes = (np.geomspace(*ends, _CELLS) for ends in box)
    shares, assumed = _shape(distribution, masses, axes)
    found = detections_in(detections, *box, eccentricity_prior(eccentricity))
    for_a_table = {
        "masses": np.r_[masses[::2], masses[-1]],
        "semimajor_axes": axes,
        "eccentricity": eccentricity,
        "seed": seed,
    } | options
    planes, stars, versions = np.zeros((1 + len(FEW_NODES) ** 2, _CELLS, _CELLS)), 0, dict[Versions, str]()
    for one in _loaded(maps, for_a_table):
        down, across = (
            _between(one.masses, masses, "masses", one.name),
            _between(one.semimajor_axes, axes, "orbits", one.name),
        )
        planes += down @ np.concatenate([one.probability[None], one.at_common_errors]) @ across.T
        stars, versions[one.versions] = stars + 1, versions.get(one.versions, one.name or f"map {stars + 1}")
    if options and "is_used" not in for_a_table:
        raise InputError(f"{min(options)} serves to make maps from a table of stars, and these maps are made already.")
    exposure, *at_errors = np.sum(planes * shares, axis=(1, 2)).tolist()
    if not min(at_errors, default=0) > 0:
        raise InputError(
            f"None of the {stars} maps would have shown any planet of this box, so they say nothing of it."
        )

    generator = np.random.default_rng(seed)
    common = interpolation(generator.standard_normal((_SAMPLES, 2)).clip(-3, 3), FEW_NODES)
    counts = sum((generator.random(_SAMPLES) < common @ one.chances for one in found), np.zeros(_SAMPLES))
    findings = [Finding(code="version", message=mixed)] if (mixed := mixed_versions(versions)) else []
    if (blind := float(shares[planes[0] < _SHALLOW * exposure].sum())) > 0.25:
        message = (
            f"The search is all but blind to {blind:.0%} of the box's planets, so the rate rests on how they are "
            "taken to be spread. Choose a smaller box."
        )
        findings.append(Finding(code="selection", message=message))
    announce(findings)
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
