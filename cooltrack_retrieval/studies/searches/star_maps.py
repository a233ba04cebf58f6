"""The completeness maps of a table of stars, on any executor. Those that are kept in a folder are not made again."""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import nullcontext
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import CoolTrackWarning, InputError
from ...files import file_stem, folder_lock
from ...fit.loaded_options import with_samples_read
from ...fit.prospects import Prospect
from ...io.catalogues import Catalogue
from ...io.tables import read_table
from ...io.tables.sources import doubt
from ...model.model import Model, load_model
from ...options import DEFAULT_MODEL, overridden
from ...results.checks.findings import announce
from ...versions import Versions
from ..workers import chosen_executor, workers_lost
from .completeness_maps import completeness
from .completeness_table import Completeness, load_completeness
from .sensitivity import Reading, median_distance

_OF_A_SEARCH = {
    "contrast": ("curve", "contrast", "contrastcurve", "file"),
    "band": ("band", "filter"),
    "epochs": ("epoch",),
}
_OF_A_MAP = ("masses", "semimajor_axes", "eccentricity", "errors", "epochs", "host_mass", "pixel_scale")
_OF_READING = ("contrast_scale", "column")


def _stars(stars: object, columns: object, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The keywords of each star's map. Rows of one name are its bands or epochs."""
    rows, found = Catalogue(read_table(stars), (), columns, ("host_mag", "host_mass")), dict[str, dict[str, Any]]()
    table, folder = rows.table, Path(stars).parent if isinstance(stars, str | PathLike) else Path()
    places = {name: table.find(list(spellings)) for name, spellings in _OF_A_SEARCH.items()}
    unused = [
        label for label in rows.unused if label not in [table.label(at) for at in places.values() if at is not None]
    ]
    for note in rows.notes + ([f"Columns not used: {', '.join(unused)}."] if unused else []):
        doubt(note)
    for index in range(len(table)):
        own: dict[str, Any] = overridden(options, rows.options(index))
        own |= {name: table.text(at, index) for name, at in places.items() if at is not None and table.cell(at, index)}
        if places["contrast"] is not None and (folder / str(own.get("contrast"))).is_file():
            own["contrast"] = folder / own["contrast"]
        if lacking := [name for name in ("contrast", "band") if own.get(name) is None]:
            raise InputError(
                f"{table.place(index)}: its {_OF_A_SEARCH[lacking[0]][0]} is missing. Give a column of that name."
            )
        search = {name: own.pop(name, None) for name in (*_OF_A_SEARCH, "host_mag")}
        star = found.setdefault(rows.name(index), {"priors": own, **{name: [] for name in search}})
        if any(name in star["priors"] and repr(star["priors"][name]) != repr(value) for name, value in own.items()):
            raise InputError(f"{table.place(index)}: its priors differ from those of this star's earlier row.")
        for name, value in search.items():
            star[name].append(value)
    return found


def _keywords(name: str, star: Mapping[str, Any], model: Model, seed: int) -> dict[str, Any]:
    """With every file read, since a worker may be on another machine."""
    own = with_samples_read(star["priors"]) | {"name": name}
    reading = Reading(**{key: own.pop(key) for key in _OF_READING if key in own})  # type: ignore[arg-type]
    of_the_map: dict[str, Any] = {key: own.pop(key) for key in _OF_A_MAP if key in own}
    prospect = Prospect(model, star["band"], own)
    distance = median_distance(prospect.member)
    curves = [
        reading.contrast(source, band, distance) for source, band in zip(star["contrast"], prospect.bands, strict=True)
    ]
    try:
        of_the_map |= {"epochs": list(map(float, star["epochs"]))} if any(star["epochs"]) else {}
        of_the_map |= {"host_mass": float(of_the_map["host_mass"])} if "host_mass" in of_the_map else {}
    except (TypeError, ValueError):
        raise InputError("Each epoch must be a year, such as 2024.3, and host_mass one number.") from None
    own_seed = int(np.random.SeedSequence([seed, *name.encode()]).generate_state(1)[0])
    searches = {
        "contrast": curves,
        "band": [prospect.member.data.bands[row] for row in prospect.rows],
        "host_mag": star["host_mag"],
    }
    own = {key: value for key, value in own.items() if key not in ("filters", "filter_columns")}
    return own | of_the_map | searches | {"seed": own_seed}


def _digest(keywords: Mapping[str, Any], versions: Versions) -> str:
    digest = hashlib.sha256(str(versions).encode())
    for name, value in sorted(keywords.items()):
        parts = [part for curve in value for part in (curve.mag, curve.separation)] if name == "contrast" else [value]
        for part in parts:
            shown = getattr(part, "fingerprint", part)
            digest.update(name.encode() + (shown.tobytes() if isinstance(shown, np.ndarray) else repr(shown).encode()))
    return digest.hexdigest()[:16]


def _map_of(keywords: dict[str, Any], digest: str) -> Completeness:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoolTrackWarning)  # the map keeps them
        try:
            return replace(completeness(**keywords), digest=digest)
        except InputError as error:
            raise InputError(f"{keywords['name']}: {error}") from None


def star_maps(
    stars: object,
    out: str | PathLike[str] | None = None,
    *,
    columns: object = None,
    model: Model | str | PathLike[str] = DEFAULT_MODEL,
    seed: int = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> list[Completeness]:
    """One `completeness` map for each star of a table.

    Parameters
    ----------
    stars : a table with ``name``, ``curve``, ``band``, ``host_mag``, ``age`` and ``parallax`` or ``distance``.
        Rows of one name are that star's bands or epochs. Files are looked for beside the table.
    out : a folder in which each map is kept as it is made. The same call again resumes.
    executor, workers, scheduler : where to run, as for `survey`.
    **options : those of `completeness`, for every row that has no value of its own.
    """
    loaded, table = load_model(model), _stars(stars, columns, options)
    versions, found = Versions(loaded.name, loaded.version), dict[str, Completeness]()
    paths = {
        name: Path(out or "") / f"{file_stem(name)}-{hashlib.sha256(name.encode()).hexdigest()[:6]}.fits"
        for name in table
    }

    def tasks(where: Executor) -> Iterator[Future[Completeness]]:
        for name, star in table.items():
            try:
                keywords = _keywords(name, star, loaded, seed)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            digest, is_kept = _digest(keywords, versions), out is not None and paths[name].exists()
            if is_kept and not overwrite:
                found[name] = load_completeness(paths[name])
                if found[name].digest != digest:
                    raise InputError(
                        f"{paths[name]} is of other inputs or another version. Replace it with --overwrite."
                    )
                continue
            with workers_lost():
                yield where.submit(_map_of, keywords | {"model": loaded}, digest)

    with (
        nullcontext() if out is None else folder_lock(Path(out)),
        chosen_executor(executor, workers, scheduler) as (where, in_flight),
    ):
        waiting, running = tasks(where), set[Future[Completeness]]()
        while running := running | set(islice(waiting, in_flight - len(running))):
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                with workers_lost():
                    one = future.result()
                found[one.name] = one
                if out is not None:
                    one.write(paths[one.name])
    for name in table:
        announce(found[name].warnings, f"{name}: ")
    return [found[name] for name in table]
