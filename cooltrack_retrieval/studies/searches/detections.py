"""A survey's detections, and the chance that each lies in a box of mass and orbit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np

from ...errors import InputError, unknown
from ...io.catalogues import Catalogue
from ...io.tables import read_table
from ...keys import Key
from ...priors.assembly import Prior, prior_of
from ...priors.distributions import LogUniform
from ...results.result import Result, load_result
from ...units import Array
from ..populations.common_errors import FEW_NODES, weights_of_a_fit
from .orbits import ORBIT_RANKS, on_the_sky

Range = tuple[float, float]
_KEYS, _DRAWS = ("name", "mass", "result", "separation", "semimajor_axis"), 4000


@dataclass(frozen=True, eq=False)
class Detection:
    """``chances`` of being in the box are at each of the nine common errors."""

    name: str
    chances: Array


def _entries(given: object) -> list[Mapping[str, object]]:
    if isinstance(given, str | PathLike) or hasattr(given, "columns"):
        rows = Catalogue(read_table(given), (), None, ("separation", "semimajor_axis"))
        folder, at = (
            Path(given).parent if isinstance(given, str | PathLike) else Path(),
            rows.table.find(["result", "fit"]),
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


def _by_mass(entry: Mapping[str, object], box: Range) -> Array:
    given = entry.get("result", entry.get("mass"))
    if given is None:
        raise InputError("Its mass is missing. Give that, or its fit as result.")
    if isinstance(given, PathLike) or (isinstance(given, str) and Path(given).is_dir()):
        given = load_result(given)
    if not isinstance(given, Result):
        mass = prior_of("mass", given, LogUniform(0.1, 500)).quantile((np.arange(_DRAWS) + 0.5) / _DRAWS)
        return np.full(len(FEW_NODES) ** 2, np.mean((mass >= box[0]) & (mass <= box[1])))
    keys = [str(Key(label, "mass")) for label in given.details["companions"]]
    named = [key for key in keys if len(keys) == 1 or str(entry.get("name", "")).endswith(Key.of(key).owner)]
    if len(named) != 1:
        raise InputError(
            f"Its fit is of a system. End its name with its label: {', '.join(given.details['companions'])}."
        )
    mass, weights = (
        given.samples[named[0]],
        weights_of_a_fit(given.samples, given.details.get("shared_errors", {}), FEW_NODES),
    )
    return weights @ ((mass >= box[0]) & (mass <= box[1])) / weights.sum(axis=1)


def _by_orbit(entry: Mapping[str, object], box: Range, eccentricity: Prior) -> float:
    ranks = np.random.default_rng(0).random((ORBIT_RANKS + 1, _DRAWS))
    if "semimajor_axis" in entry:
        axis = prior_of("semimajor_axis", entry["semimajor_axis"]).quantile(ranks[-1])
    elif "separation" in entry:
        axis = prior_of("semimajor_axis", entry["separation"]).quantile(ranks[-1]) / on_the_sky(ranks, eccentricity)[0]
    else:
        raise InputError("Its projected separation is missing. Give that, in au, or its semimajor_axis.")
    return float(np.mean((axis >= box[0]) & (axis <= box[1])))


def detections_in(given: object, mass: Range, semimajor_axis: Range, eccentricity: Prior) -> list[Detection]:
    """A whole number stands for so many that are certainly in the box."""
    if given is None or isinstance(given, Integral):
        if not 0 <= (count := int(given or 0)) < 100_000:
            raise InputError(f"There cannot be {count} detections.")
        return [Detection(f"detection {at + 1}", np.ones(len(FEW_NODES) ** 2)) for at in range(count)]
    found = []
    for at, entry in enumerate(_entries(given)):
        name = str(entry.get("name") or getattr(entry.get("mass"), "name", "") or f"detection {at + 1}")
        try:
            if stray := [key for key in entry if key not in _KEYS]:
                raise unknown("part of a detection", stray[0], _KEYS)
            found.append(Detection(name, _by_mass(entry, mass) * _by_orbit(entry, semimajor_axis, eccentricity)))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return found
