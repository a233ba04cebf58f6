"""Completeness maps for a table of stars, computed as a batch that can resume. `occurrence` sums over them."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, is_in_result, warn, warn_of_input
from ..files import file_stem
from ..fit.parsing import with_samples_read
from ..fit.simulation import UnseenPlanet
from ..io.catalogues import Catalogue
from ..io.tables import read_table
from ..model.model import Model, load_model
from ..options import DEFAULT_MODEL, overridden
from .batch import Batch, Failure, Item, MemoryStore, run_batch
from .completeness import Completeness, completeness, load_completeness
from .sensitivity import ContrastOptions

_SEARCH_OPTIONS = ("contrast", "band", "epochs")  # these differ between the rows of one star
_MAP_OPTIONS = ("masses", "semimajor_axes", "eccentricity", "errors", "epochs", "host_mass", "pixel_scale")
_CURVE_OPTIONS = ("contrast_scale", "column")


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
    """Compute a `completeness` map for each star of a table.

    Parameters
    ----------
    stars : path or table
        It has the columns ``name``, ``curve``, ``band``, ``host_mag``, ``age``, and ``parallax`` or ``distance``.
        Rows with the same name are that star's bands or epochs. Curves are looked for beside the table.
    out : path, optional
        A folder in which each map is saved as it is made. The same call again resumes.
    columns, model, executor, workers, scheduler
        As for `survey`.
    seed : int
        Each star's seed follows from this and the star's name.
    overwrite : bool
        Replace the maps in ``out`` that were made from other inputs.
    **options
        Options of `completeness`, for every row that has no value of its own.

    Returns
    -------
    list of Completeness
        One map for each star, in the table's order.
    """
    loaded, table = load_model(model), _read_stars(stars, columns, options)
    names = list(table)
    batch = Batch(
        label="map",
        unit="star",
        names=names,
        read=lambda index: _map_keywords(names[index], table[names[index]], loaded),
        work=_make_map,
        model=loaded,
        seed=seed,
        stop_at_failure=True,
    )
    store = MemoryStore[Completeness]() if out is None else MapFolder(Path(out), names)
    run_batch(batch, store, executor=executor, workers=workers, scheduler=scheduler, overwrite=overwrite)
    maps = [one for _, one in sorted(store.outcomes.items()) if isinstance(one, Completeness)]
    for one in maps:
        warn(*one.warnings, prefix=f"{one.name}: ", in_result=True)
    return maps


class MapFolder:
    """The `Store` of a batch of maps: one FITS file for each star, which also holds the digest of its inputs."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self.folder, self.outcomes = folder, dict[int, Completeness | Failure]()
        self._files = [
            folder / f"{file_stem(name)}-{hashlib.sha256(name.encode()).hexdigest()[:6]}.fits" for name in names
        ]

    def digests(self) -> dict[int, str]:
        """Load the saved maps, and return their digests by the star's index."""
        maps = {index: load_completeness(file) for index, file in enumerate(self._files) if file.exists()}
        self.outcomes.update(maps)
        return {index: one.digest for index, one in maps.items()}

    def keep_only(self, indices: set[int]) -> None:
        """Delete the maps of all stars but those with these indices."""
        for index in set(range(len(self._files))) - indices:
            self._files[index].unlink(missing_ok=True)
            self.outcomes.pop(index, None)

    def add(self, item: Item, digest: str, outcome: Completeness | Failure) -> None:
        """Save one star's map with its digest."""
        assert isinstance(outcome, Completeness)  # the batch stops at a failure
        self.outcomes[item.index] = stored = replace(outcome, digest=digest)
        stored.write(self._files[item.index])


def _read_stars(stars: object, columns: object, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each star's priors and its lists of curves, bands, epochs and host magnitudes, by the star's name."""
    rows, found = Catalogue(read_table(stars), (), columns, ("host_mag", "host_mass")), dict[str, dict[str, Any]]()
    table, folder = rows.table, Path(stars).parent if isinstance(stars, str | PathLike) else Path()
    places = {name: table.column_for(f"stars.{name}") for name in _SEARCH_OPTIONS}
    unused = [
        label for label in rows.unused if label not in [table.label(at) for at in places.values() if at is not None]
    ]
    for note in rows.notes + ([f"Columns not used: {', '.join(unused)}."] if unused else []):
        warn_of_input(note)
    for index in range(len(table)):
        own: dict[str, Any] = overridden(options, rows.options(index))
        own |= {name: table.text(at, index) for name, at in places.items() if at is not None and table.cell(at, index)}
        if places["contrast"] is not None and (folder / str(own.get("contrast"))).is_file():
            own["contrast"] = folder / own["contrast"]
        for name, column in (("contrast", "curve"), ("band", "band")):
            if own.get(name) is None:
                raise InputError(f"{table.place(index)}: its {column} is missing. Give a column of that name.")
        search = {name: own.pop(name, None) for name in (*_SEARCH_OPTIONS, "host_mag")}
        star = found.setdefault(rows.name(index), {"priors": own, **{name: [] for name in search}})
        if any(name in star["priors"] and repr(star["priors"][name]) != repr(value) for name, value in own.items()):
            raise InputError(f"{table.place(index)}: its priors differ from those of this star's earlier row.")
        for name, value in search.items():
            star[name].append(value)
    return found


def _map_keywords(name: str, star: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Return the keywords of `completeness` for one star, with every file read."""
    own = with_samples_read(star["priors"]) | {"name": name}
    reading = ContrastOptions(**{key: own.pop(key) for key in _CURVE_OPTIONS if key in own})  # type: ignore[arg-type]
    map_options: dict[str, Any] = {key: own.pop(key) for key in _MAP_OPTIONS if key in own}
    unseen = UnseenPlanet(model, star["band"], own)
    distance = unseen.median_distance
    curves = [reading.read(source, band, distance) for source, band in zip(star["contrast"], unseen.bands, strict=True)]
    try:
        map_options |= {"epochs": list(map(float, star["epochs"]))} if any(star["epochs"]) else {}
        map_options |= {"host_mass": float(map_options["host_mass"])} if "host_mass" in map_options else {}
    except (TypeError, ValueError):
        raise InputError("Each epoch must be a year, such as 2024.3, and host_mass one number.") from None
    searches = {
        "contrast": curves,
        "band": unseen.given_bands,
        "host_mag": star["host_mag"],
    }
    own = {key: value for key, value in own.items() if key not in ("filters", "filter_columns")}
    return own | map_options | searches


def _make_map(item: Item, model: Model) -> Completeness:
    """Compute one star's map. This is the batch's work, and may run in another process."""
    # The seed follows from the name, so a star's map does not depend on its place in the table.
    seed = int(np.random.SeedSequence([item.seed, *item.name.encode()]).generate_state(1)[0])
    keywords: dict[str, Any] = dict(item.inputs)
    with warnings.catch_warnings(record=True) as caught:
        found = completeness(model=model, seed=seed, **keywords)
    for warning in caught:
        # `star_maps` issues those that the map lists, with the star's name.
        if not is_in_result(warning.message):
            warnings.warn(warning.message, stacklevel=1)
    return found
