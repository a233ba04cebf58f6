"""The table that a survey writes."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...files import replacing
from ...fit.deviates import is_deviate
from ...results.result import Result
from ...text import as_cell
from ...units import unit_of
from ...versions import Versions

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT_VERSION = 1
Row = dict[str, Any]
_FORMATS = {".parquet": "parquet", ".ecsv": "ascii.ecsv", ".csv": "ascii.csv"}
_PARTS = ("lower", "upper", "limit", "constraint")
_ALWAYS = ("row", "name", "error", "warnings", "mass", "age", "s0", "log_l")
_TEXT = ("name", "spectral_type", "error", "warnings", "messages", "model")


def check_suffix(out: Path) -> None:
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"{out}: a survey's table must end in {', '.join(_FORMATS)}.")


def row_of(result: Result) -> Row:
    """A result's estimates and warnings, flat."""
    row: Row = {"warnings": " ".join(dict.fromkeys(warning["code"] for warning in result.warnings))}
    for name, estimate in result.parameters.items():
        if not is_deviate(name):
            row |= {name: estimate["median"], **{f"{name}_{part}": estimate.get(part) for part in _PARTS}}
    for name, mass in result.headline_masses().items():
        row |= {name: mass["median"], f"{name}_lower": mass["lower"], f"{name}_upper": mass["upper"]}
    row |= {name: kind["name"] for name, kind in result.spectral_type.items()}
    row |= {name: getattr(result, name) for name in ("effective_samples", "log_evidence", "log_evidence_error")}
    return row | {"messages": " ".join([*(warning["message"] for warning in result.warnings), *result.notes])}


def survey_table(rows: Iterable[Row], versions: Versions, seed: int) -> "Table":
    """The rows in the catalogue's order. A missing number is NaN, and missing text is empty."""
    from astropy.table import Table

    ordered = sorted(rows, key=lambda row: row["row"])
    names = list(dict.fromkeys([*_ALWAYS[:4], *(name for row in ordered for name in row), *_ALWAYS[4:]]))
    table = Table(meta={"format_version": FORMAT_VERSION, **versions.to_dict(), "seed": seed})
    for name in sorted(names, key=lambda name: name == "messages"):
        if name in _TEXT or name.endswith("_constraint"):
            # Objects, as fixed-width text would give every row the room of the longest message.
            table[name] = np.array(
                [row.get(name) or "" for row in ordered], dtype=object if name == "messages" else str
            )
        elif name in ("row", "seed", "effective_samples"):
            table[name] = [row.get(name, 0) for row in ordered]
        else:
            table[name] = np.array([row.get(name) for row in ordered], float)
            unit = unit_of(re.sub(f"_({'|'.join(_PARTS)})$", "", name))
            table[name].unit = unit if unit not in ("", unit_of("s0")) else None
    for name, text in versions.to_dict().items():  # as columns too, since CSV has no header to hold them
        table[name] = text
    return table


def write_survey(table: "Table", out: Path) -> None:
    """In the format of the file's suffix."""
    table, form = table.copy(copy_data=False), _FORMATS[out.suffix.lower()]
    with replacing(out) as scratch:
        if form == "parquet":
            _write_parquet(table, scratch)
            return
        if "messages" in table.colnames:
            table["messages"] = table["messages"].astype(str)
        if form == "ascii.csv":
            for name in (name for name in _TEXT if name in table.colnames):
                table[name] = [as_cell(text) for text in table[name]]
        with scratch.open("w", encoding="utf-8", newline="") as stream:
            table.write(stream, format=form, **({"fast_writer": False} if form == "ascii.csv" else {}))


def _write_parquet(table: "Table", path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    units = {name: str(table[name].unit) for name in table.colnames if table[name].unit}
    metadata = {"cooltrack_retrieval.survey": json.dumps({**table.meta, "units": units})}
    pq.write_table(pa.table({name: table[name].tolist() for name in table.colnames}, metadata=metadata), path)
