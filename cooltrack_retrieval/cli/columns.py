"""Columns of numbers, as CSV or JSON."""

import csv
import io
import json
from collections.abc import Mapping

import numpy as np

from ..citations import Versions
from ..files import write_text
from ..text import as_cell
from ..units import Array


def write_columns(columns: Mapping[str, Array], versions: Versions, out: str | None, as_json: bool) -> None:
    """To a file, or else to stdout."""
    if as_json:
        lists = {name: [None if np.isnan(x) else x for x in column.tolist()] for name, column in columns.items()}
        text = json.dumps({**lists, **versions.to_dict()}) + "\n"
    else:
        # In the name of an empty column: a comment, or a column of text, would stop one reader or another.
        names, stream = [*columns, " ".join(f"model {versions}".replace(",", "").split())], io.StringIO()
        rows = ([*(f"{x:.6g}" for x in row), "nan"] for row in zip(*columns.values(), strict=True))
        csv.writer(stream, lineterminator="\n").writerows([map(as_cell, names), *rows])
        text = stream.getvalue()
    if out:
        write_text(out, text)
    else:
        print(text, end="")
