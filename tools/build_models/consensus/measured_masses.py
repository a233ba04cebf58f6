"""Benchmark objects with measured masses: those with a luminosity or photometry, and those with a radius."""

import csv
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from cooltrack_retrieval.errors import InputError
from cooltrack_retrieval.files import prior_library
from cooltrack_retrieval.units import Array

# In the first two, B is fainter and heavier than A, so it is probably itself a pair. The third is younger than the
# tracks.
_UNUSABLE = ("2MASS J07003664+3157266", "2MASSW J0920122+351742", "2M0535")
# Better entries for these are in the library, or in more_benchmarks.csv.
_LISTED_ELSEWHERE = ("eps Indi B", "Luhman 16", "Gl 417BC", "HD 130948BC")
# Masses go as the inverse cube of the parallax, and the one that is listed is not always the one that gave them.
_PARALLAXES = {"LHS 2397a": 68.2}
_MASS_FACTORS = {"2MASSI J1017075+130839": 0.96, "SDSS J080531.84+481233.0": 0.83}
# The first four are inflated by their stars, and the last is a Neptune.
_UNFIT_RADII = ("HATS-70b", "GPX-1b", "KELT-1b", "Kepler-39b", "HD 95338 b")
_CORRECTED_AGES = {"RIK 72b": "7 +- 2", "NGTS-7Ab": "55 +80 -30", "HD 114082 b": "15 +- 6"}
_UNKNOWN_AGE = "uniform(1000, 10000)"


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    """One object. Each quantity is text such as "12 +- 2", in the package's units, or "" if it is unknown."""

    name: str
    system: str
    mass: str
    age: str = ""
    log_l: str = ""
    radius: str = ""
    parallax: str = ""
    photometry: Mapping[str, str] = field(default_factory=dict)


def at_quantiles(text: str, count: int) -> Array:
    """Return ``count`` evenly spaced quantiles of "a +- b", "a +b -c" or "uniform(a, b)".

    "a +b -c" is two half-normals of equal weight, which differs a little from the prior that a fit makes of it.
    """
    shares = (np.arange(count) + 0.5) / count
    if found := re.fullmatch(r"uniform\((\S+), ?(\S+)\)", text):
        return float(found[1]) + (float(found[2]) - float(found[1])) * shares
    found = re.fullmatch(r"(\S+) \+- (\S+)()", text) or re.fullmatch(r"(\S+) \+(\S+) -(\S+)", text)
    if found is None:
        raise InputError(f"A benchmark's {text!r} must be 'a +- b', 'a +b -c' or 'uniform(a, b)'.")
    z = ndtri(shares)
    return float(found[1]) + z * np.where(z > 0, float(found[2]), float(found[3] or found[2]))


def _rows(data: Path, name: str) -> list[list[str]]:
    with (data / "benchmarks" / name).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


def _records(data: Path, name: str) -> list[dict[str, str]]:
    header, *rows = _rows(data, name)
    return [dict(zip(header, row, strict=True)) for row in rows]


def _from_library() -> Iterator[Benchmark]:
    for name, entry in prior_library("dynamical_masses").items():
        if "age" in entry and ("log_l" in entry or "photometry" in entry):
            yield Benchmark(
                name=name,
                **{key: entry.get(key, "") for key in ("system", "mass", "age", "log_l", "parallax")},
                photometry={band: f"{mag} +- {error}" for band, (mag, error) in entry.get("photometry", {}).items()},
            )


def _from_further_list(data: Path) -> Iterator[Benchmark]:
    for row in _records(data, "more_benchmarks.csv"):
        if row["use"] in ("age", "coeval"):
            known = {key: row[key] for key in ("name", "system", "mass", "age", "log_l", "parallax")}
            yield Benchmark(**known, photometry=json.loads(row["photometry"] or "{}"))


def _from_pairs(data: Path) -> Iterator[Benchmark]:
    for row in _records(data, "pairs.csv"):
        system, factor = row["system"], _MASS_FACTORS.get(row["system"], 1.0)
        if system not in _LISTED_ELSEWHERE:
            yield Benchmark(
                name=f"{system} {row['component']}",
                system=system,
                mass=f"{factor * float(row['mass_MJ']):.5g} +- {factor * float(row['mass_err']):.3g}",
                parallax=f"{_PARALLAXES.get(system, row['parallax'])} +- {row['parallax_err']}",
                photometry=json.loads(row["photometry"]),
            )


def with_luminosities(data: Path) -> list[Benchmark]:
    """Return the objects that have log L or photometry, and either an age or a coeval companion."""
    found: dict[str, Benchmark] = {}
    for body in (*_from_library(), *_from_further_list(data), *_from_pairs(data)):
        if body.system not in _UNUSABLE:
            found.setdefault(body.name, body)
    return list(found.values())


def _host_age(row: Mapping[str, str]) -> str:
    try:
        age, minus, plus = (1e3 * float(row[key]) for key in ("age", "age_err_low", "age_err_high"))
    except ValueError:
        return _UNKNOWN_AGE
    return f"{age:g} +{plus:g} -{minus:g}" if minus > 0 and plus > 0 else _UNKNOWN_AGE


def with_radii(data: Path) -> list[Benchmark]:
    """Return the transiting brown dwarfs and low-mass stars, and the transiting giant planets under 1000 K."""
    columns = [key + part for key in ("M2", "R2") for part in ("", "_err_low", "_err_high")]
    rows = [
        [row["Name"], *(row[column] for column in columns), _host_age(row)]
        for row in _records(data, "transiting_brown_dwarfs.csv")[1:]  # under a row of units
    ]
    return [
        Benchmark(
            name=name,
            system=name,
            mass=f"{mass} +{more_mass} -{less_mass}",
            radius=f"{radius} +{larger} -{smaller}",
            age=_CORRECTED_AGES.get(name, age),
        )
        for name, mass, less_mass, more_mass, radius, smaller, larger, age, *_ in (
            *rows,
            *_rows(data, "transiting_giants.csv")[1:],
        )
        if name not in _UNFIT_RADII
    ]
