"""Tells a table's format from its content, and reads it."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import existing_file
from .table import Table, check_row_count, plain_text, split_unit
from .text import parse_text, read_text

HDF5_MARK, FITS_MARK, PARQUET_MARK = b"\x89HDF", b"SIMPLE  =", b"PAR1"


def starts_with(path: Path, mark: bytes) -> bool:
    """Whether a file begins with these bytes."""
    with path.open("rb") as stream:
        return stream.read(len(mark)) == mark


@contextmanager
def reading_as(form: str, source: object) -> Iterator[None]:
    """Turn whatever an outside reader raises on a damaged file into one clear error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about non-standard units and headers
            yield
    except (InputError, ModuleNotFoundError):
        raise
    except Exception as error:
        raise InputError(f"{source} cannot be read as {form}: {str(error).strip().splitlines()[:1]}") from None


def read_table(source: Any, numeric_header: bool = False) -> Table:
    """A file, an astropy or pandas table, a mapping of columns or a list of rows."""
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | PathLike):
        return _from_object(source, "the table")
    file = existing_file(source)
    if starts_with(file, PARQUET_MARK):
        return _from_parquet(file)
    if starts_with(file, FITS_MARK):
        return _from_astropy(file, file, "fits")
    text = read_text(file)
    head = text[:20_000]
    if re.search(r"<VOTABLE", head):
        return _from_astropy(file, file, "votable")
    if head.lstrip().startswith("# %ECSV"):
        return _from_astropy(text.split("\n"), file, "ascii.ecsv")
    if "Byte-by-byte Description" in head:
        return _from_astropy(text.split("\n"), file, "ascii.cds")
    if re.search(r"\\begin\{(tabular|deluxetable|longtable)|\\startdata", text):
        return _from_latex(text, str(file))
    return parse_text(text, str(file), numeric_header)


def _from_astropy(content: Any, file: Path, form: str) -> Table:
    from astropy.table import Table as AstropyTable

    with reading_as(form.removeprefix("ascii.").upper(), file):
        if form == "fits":
            from astropy.io import fits

            with fits.open(file) as units:
                for unit in units[1:]:
                    check_row_count(unit.header.get("NAXIS2", 0), str(file))
        return _from_object(AstropyTable.read(content, format=form), str(file))


def _from_parquet(file: Path) -> Table:
    import pyarrow.parquet as pq

    with reading_as("Parquet", file):
        parquet = pq.ParquetFile(file)
        check_row_count(parquet.metadata.num_rows, str(file))
        if b"table_meta_yaml" in (parquet.schema_arrow.metadata or {}):  # astropy keeps its units there
            from astropy.table import Table as AstropyTable

            return _from_object(AstropyTable.read(file, format="parquet"), str(file))
        stored = parquet.read()
        return _from_object({name: stored[name].to_numpy() for name in stored.column_names}, str(file))


def _from_latex(text: str, source: str) -> Table:
    # astropy's reader wants one row to a line and no rules; journals' tables rarely oblige.
    text = re.sub(r"(?<!\\)%.*", "", text)
    braces = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
    if deluxe := re.search(rf"\\tablehead\s*{braces}.*?\\startdata(.*?)\\enddata", text, re.DOTALL):
        body = f"{deluxe[1]} \\\\ {deluxe[2]}"
    elif table := re.search(
        rf"\\begin\{{(tabular|longtable)\}}(?:\[\w\])?\s*{braces}(.*?)\\end\{{\1\}}", text, re.DOTALL
    ):
        body = table[3]
    else:
        raise InputError(f"{source}: no complete tabular, longtable or deluxetable was found.")
    body = re.sub(rf"\\(?:hline|toprule|midrule|bottomrule|tableline|endhead)|\\(?:noalign|cline){braces}", "", body)
    rows = [re.split(r"(?<!\\)&", " ".join(row.split())) for row in re.split(r"\\\\(?:\[[^]]*\])?", body)]
    lines = ["\t".join(plain_text(cell).replace("\\&", "&") for cell in row) for row in rows]
    parsed = parse_text("sep=\t\n" + "\n".join(lines), source)
    return Table(source, parsed.names, parsed.units, parsed.columns)


def _from_object(table: Any, source: str) -> Table:
    if hasattr(table, "colnames"):
        columns = {name: table[name] for name in table.colnames}
    elif hasattr(table, "iloc"):
        frame = table.reset_index() if table.index.name or table.index.dtype.kind not in "iu" else table
        columns = {name: frame[name].astype(object).where(frame[name].notna(), None) for name in frame.columns}
    elif getattr(getattr(table, "dtype", None), "names", None):
        columns = {name: table[name] for name in table.dtype.names}
    elif isinstance(table, Mapping):
        columns = dict(table)
    elif isinstance(table, list | tuple) and table and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        columns = {name: [row.get(name) for row in table] for name in names}
    else:
        raise InputError(f"A {type(table).__name__} is not a table: give a file, or an astropy or pandas table.")
    labels = [split_unit(str(name)) for name in columns]
    units = [str(getattr(column, "unit", None) or "") for column in columns.values()]
    cells = [_cells(column) for column in columns.values()]
    if len({len(column) for column in cells}) > 1:
        raise InputError(f"{source}: its columns differ in length.")
    units = [unit or label[1] for unit, label in zip(units, labels, strict=True)]
    return Table(source, [name for name, _ in labels], units, cells)


def _cells(column: Any) -> Any:
    mask = getattr(column, "mask", False)
    mask = np.asarray(False if callable(mask) else mask)
    values = np.atleast_1d(
        np.asarray(getattr(column, "unmasked", column), dtype=object if isinstance(column, list) else None)
    )
    if values.dtype.kind in "fiu":
        # Through text, single precision gives back the digits that were typed: 14.11, not 14.1099997.
        exact = values.astype(str) if values.dtype.itemsize == 4 and values.size < 100_000 else values
        return np.where(mask, np.nan, exact.astype(float))
    cells = [cell.decode("utf-8", "replace") if isinstance(cell, bytes) else cell for cell in values.tolist()]
    return [None if hidden else cell for cell, hidden in zip(cells, np.broadcast_to(mask, len(cells)), strict=True)]
