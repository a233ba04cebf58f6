"""The planets that a survey detected: their masses and orbits, and their chances of lying in a box of those."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import InputError, unknown
from ..io.catalogues import Catalogue
from ..io.tables import read_table
from ..priors.assembly import Prior, prior_of
from ..priors.distributions import LogUniform
from ..results.result import Result, load_result
from ..text import Key
from ..units import Array
from .orbits import ORBIT_RANKS, sky_position
from .reweighting import HERMITE_NODES, weights_of_a_fit

Range = tuple[float, float]
_KEYS, _DRAWS = ("name", "mass", "result", "separation", "semimajor_axis"), 4000


@dataclass(frozen=True, eq=False)
class Detection:
    """A detected planet.

    Attributes
    ----------
    chances : ndarray
        Its probability of being in the box, at each node of the model's common error.
    masses, semimajor_axes : ndarray
        Samples in M_J and au, for priors that are flat in the logarithm. Both are empty if it was only counted.
    """

    name: str
    chances: Array
    masses: Array
    semimajor_axes: Array


def is_inside(values: Array, box: Range) -> Array:
    return (values >= box[0]) & (values <= box[1])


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


def _masses_of(entry: Mapping[str, object], box: Range) -> tuple[Array, Array]:
    """Return samples of a detection's mass, and its chance of being in the box at each node of the common error."""
    given = entry.get("result", entry.get("mass"))
    if given is None:
        raise InputError("Its mass is missing. Give that, or its fit as result.")
    if isinstance(given, PathLike) or (isinstance(given, str) and Path(given).is_dir()):
        given = load_result(given)
    if not isinstance(given, Result):
        mass = prior_of("mass", given, LogUniform(0.1, 500)).quantile((np.arange(_DRAWS) + 0.5) / _DRAWS)
        return mass, np.full(len(HERMITE_NODES) ** 2, is_inside(mass, box).mean())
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
    return mass, weights @ is_inside(mass, box) / weights.sum(axis=1)


def _semimajor_axes_of(entry: Mapping[str, object], eccentricity: Prior) -> Array:
    """Return samples of a detection's semimajor axis, in au."""
    ranks = np.random.default_rng(0).random((ORBIT_RANKS + 1, _DRAWS))
    if "semimajor_axis" in entry:
        return prior_of("semimajor_axis", entry["semimajor_axis"]).quantile(ranks[-1])
    if "separation" not in entry:
        raise InputError("Its projected separation is missing. Give that, in au, or its semimajor_axis.")
    return prior_of("semimajor_axis", entry["separation"]).quantile(ranks[-1]) / sky_position(ranks, eccentricity)[0]


def read_detections(given: object, mass: Range, semimajor_axis: Range, eccentricity: Prior) -> list[Detection]:
    """Read the ``detections`` of `occurrence`. An integer is a count of planets that are certainly in the box."""
    if given is None or isinstance(given, Integral):
        if not 0 <= (count := int(given or 0)) < 100_000:
            raise InputError(f"There cannot be {count} detections.")
        certain, unknown_values = np.ones(len(HERMITE_NODES) ** 2), np.empty(0)
        return [Detection(f"detection {at + 1}", certain, unknown_values, unknown_values) for at in range(count)]
    found = []
    for at, entry in enumerate(_entries(given)):
        name = str(entry.get("name") or getattr(entry.get("mass"), "name", "") or f"detection {at + 1}")
        try:
            if stray := [key for key in entry if key not in _KEYS]:
                raise unknown("part of a detection", stray[0], _KEYS)
            (masses, chances), axes = _masses_of(entry, mass), _semimajor_axes_of(entry, eccentricity)
            found.append(Detection(name, chances * is_inside(axes, semimajor_axis).mean(), masses, axes))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return found
