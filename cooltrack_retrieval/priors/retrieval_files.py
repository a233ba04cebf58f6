"""The posteriors of atmospheric retrievals, as MultiNest, petitRADTRANS, species, TauREx and dynesty write them."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..io.tables import Table, key, read_table
from ..io.tables.sources import HDF5_MARK, Source, opened, reading_as
from ..units import Array

_MULTINEST = "post_equal_weights.dat"
_ZIP_MARK, _PICKLE_MARK = b"PK\x03\x04", b"\x80"
# What each code calls our quantities, in the form of `key`.
_THEIR_NAMES = {
    "radius": ("planetradius", "rpl"),
    "mass": ("planetmass", "massmj"),
    "log_l": ("loglum", "logluminosity"),
    "age": ("agemyr", "planetage"),
}


def retrieval_table(file: Source, column: str | None, name: str) -> tuple[Table, str | None] | None:
    """With the units that its code uses, and the column that is meant. None if the file is of none of these."""
    if file.starts_with(_PICKLE_MARK):
        raise InputError(
            f"{file} is a pickle, which could run any code, and is not opened. "
            "Save dynesty's results with numpy.savez(FILE, **sampler.results.asdict())."
        )
    if file.name.endswith(_MULTINEST):
        columns = _multinest(file)
    elif file.starts_with(_ZIP_MARK) and file.name.endswith(".npz"):
        columns = _dynesty(file)
    elif file.starts_with(HDF5_MARK):
        tag, _, own = (column or "").rpartition("/")
        columns, column = _in_hdf5(file, tag), own or None
    else:
        return None
    if not columns:
        return None
    table = replace(read_table(columns), source=file.name)
    meant = next((own for own in columns if key(own) in _THEIR_NAMES.get(name, ())), None)
    return replace(table, units=[_unit(*pair) for pair in columns.items()]), column or meant


def _unit(name: str, values: Array) -> str:
    """petitRADTRANS works in cgs, and the others in Jupiter's units, so the sizes cannot be mistaken."""
    typical = float(np.nanmedian(values))
    if re.fullmatch(r"(planet)?radius|rpl", key(name)) and typical > 1e6:
        return "cm"
    return "g" if re.fullmatch(r"(planet)?mass", key(name)) and typical > 1e20 else ""


def _multinest(file: Source) -> dict[str, Array]:
    """Its names are in a file beside it. The last column is ln L."""
    # Fortran drops the E of an exponent of three digits.
    lines = re.sub(r"(?<=\d)([+-]\d{3})", r"E\1", file.text()).splitlines()
    with reading_as("MultiNest's samples", file):
        rows = np.loadtxt(lines, ndmin=2)[:, :-1]
    beside = Path(file.name.removesuffix(_MULTINEST) + "params.json")
    if not beside.is_file():
        return {f"column {at + 1}": values for at, values in enumerate(rows.T)}
    listing = opened(str(beside))
    with reading_as("a list of names", listing):
        names = [str(name) for name in json.loads(listing.text())]
    if len(names) != rows.shape[1]:
        raise InputError(f"{beside} has {len(names)} names, but {file} has {rows.shape[1]} parameters.")
    return dict(zip(names, rows.T, strict=True))


def _dynesty(file: Source) -> dict[str, Array]:
    with reading_as("NumPy arrays", file), file.open() as stream, np.load(stream, allow_pickle=False) as stored:
        if not {"samples", "logwt"} <= set(stored.files):
            raise InputError(f"{file} holds no results of dynesty, which have the arrays samples and logwt.")
        columns = {f"column {at + 1}": values for at, values in enumerate(stored["samples"].T)}
        return columns | {"log_weight": stored["logwt"]}


def _in_hdf5(file: Source, tag: str) -> dict[str, Array]:
    h5py = require("h5py", "hdf5")
    with reading_as("HDF5", file), file.open() as stream, h5py.File(stream, "r") as stored:
        if "results/fit" in stored:
            return _species(_one_of(stored["results/fit"], tag, file))
        if "Output/Solutions" in stored:
            return _taurex(_one_of(stored["Output/Solutions"], tag, file))
    return {}


def _one_of(group: Any, tag: str, file: Source) -> Any:
    tags = [name for name, own in group.items() if hasattr(own, "keys") and ("samples" in own or "tracedata" in own)]
    if tag in tags or (len(tags) == 1 and not tag):
        return group[tag or tags[0]]
    if not tags:
        raise InputError(f"{file} holds no posterior samples.")
    raise InputError(f"{file} holds the posteriors {', '.join(tags)}. Name one, as in samples(FILE, {tags[0]}/radius).")


def _species(fit: Any) -> dict[str, Array]:
    samples = fit["samples"]
    rows = np.array(samples, float).reshape(-1, samples.shape[-1])
    return {str(samples.attrs[f"parameter{at}"]): values for at, values in enumerate(rows.T)}


def _taurex(solution: Any) -> dict[str, Array]:
    groups = [solution[name] for name in ("fit_params", "derived_params") if name in solution]
    traces = {
        name.removesuffix("_derived"): np.array(own["trace"], float) for group in groups for name, own in group.items()
    }
    return traces | {"weight": np.array(solution["weights"], float)}
