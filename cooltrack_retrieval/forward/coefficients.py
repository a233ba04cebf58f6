"""The coefficient file: Parquet, one row for each table, described by JSON in the schema."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..files import PathLike, existing_file, refuse_newer, replacing
from .bands import Band
from .burning import TABLES as BURNING_TABLES
from .irradiation import MAX_T_IRR
from .spline import Knots, Spline

FORMAT_VERSION = 2
_KEY = b"cooltrack_retrieval.coefficients"


class Knees(TypedDict):
    """The temperatures in K at which the local surrogates of one mass bend."""

    mass: float
    entropy: list[int]
    tau: list[int]
    radius: list[int]


@dataclass(frozen=True)
class Description:
    """All that is known of a model without its tables. ``docs/formats.md`` explains each field."""

    name: str
    summary: str
    mass: tuple[float, float]
    mass_nodes: list[float]
    age: tuple[float, float]
    t_eff: tuple[float, float]
    clock_offset: float
    has_entropy: bool
    emission_by_mass: bool = False
    axes: dict[str, tuple[float, float]] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    bands: list[Band] = field(default_factory=list)
    spectral_range: tuple[float, float] | None = None
    continued_below_log_g: float | None = None
    sparse_masses: tuple[float, float] | None = None
    burning: list[dict[str, float]] = field(default_factory=list)
    own_error: bool = False
    scatter: dict[str, float] = field(default_factory=dict)
    citations: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    knees: list[Knees] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    version: str = ""

    @property
    def t_irr(self) -> tuple[float, float]:
        """The values of T_irr that the model takes."""
        if "t_irr" in self.fixed:
            return self.fixed["t_irr"], self.fixed["t_irr"]
        return self.axes.get("t_irr", (0.0, MAX_T_IRR))


Compiled = tuple[Description, dict[str, Spline]]


def write_tables(path: PathLike, header: Mapping[str, Any], tables: Mapping[str, Spline]) -> None:
    """Store splines in single precision, under a header and a digest of both."""
    flat = {name: spline.coefficients.astype("<f4").ravel() for name, spline in tables.items()}
    layout = {
        name: {"knots": [astuple(knots) for knots in spline.knots], "lanes": spline.coefficients.shape[-1]}
        for name, spline in tables.items()
    }
    digest = hashlib.sha256(json.dumps([header, layout], sort_keys=True).encode())
    for values in flat.values():
        digest.update(values.tobytes())
    metadata = {"format_version": FORMAT_VERSION, "tables": layout}
    metadata["header"] = {**header, "version": digest.hexdigest()[:12]}
    table = pa.table(
        {"name": list(flat), "values": pa.array(list(flat.values()), pa.list_(pa.float32()))},
        metadata={_KEY: json.dumps(metadata, allow_nan=False)},
    )
    with replacing(path) as scratch:
        pq.write_table(
            table,
            scratch,
            compression="zstd",
            compression_level=15,
            use_dictionary=False,
            use_byte_stream_split=["values.list.element"],
            write_page_checksum=True,
            store_schema=True,
        )


def _opened(path: PathLike) -> tuple[pq.ParquetFile, dict[str, Any]]:
    file = existing_file(path)
    try:
        parquet = pq.ParquetFile(file, page_checksum_verification=True)
        metadata = json.loads(parquet.metadata.metadata[_KEY])
        version = int(metadata["format_version"])
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise InputError(f"{file} is not a cooltrack coefficient file, or it is cut short.") from None
    refuse_newer(file, version, FORMAT_VERSION)
    return parquet, metadata


def read_tables(path: PathLike) -> tuple[dict[str, Any], dict[str, Spline]]:
    """The header and splines that `write_tables` stored."""
    parquet, metadata = _opened(path)
    tables = {}
    try:
        stored = parquet.read(use_threads=False)
        for name, values in zip(stored["name"].to_pylist(), stored["values"], strict=True):
            layout = metadata["tables"][name]
            knots = tuple(Knots(*entry) for entry in layout["knots"])
            shape = [*(axis.size for axis in knots), layout["lanes"]]
            # The kernel checks no index, so a table must be all that its knots promise.
            if any(axis.size < 4 or not axis.high > axis.low for axis in knots):
                raise ValueError(f"the knots of {name} are impossible")
            tables[name] = Spline(knots, _floats(values.values).reshape(shape))
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged coefficient file: {error}.") from None
    return metadata["header"], tables


def _floats(values: pa.Array) -> np.ndarray:
    # `to_numpy` would import pandas where it is installed, which costs more than the whole read.
    return np.frombuffer(values.buffers()[1], "<f4", len(values), 4 * values.offset)


def _description(header: dict[str, Any], path: PathLike) -> Description:
    def tupled(entries: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        return {key: tuple(value) if key in names and value else value for key, value in entries.items()}

    ranges = ("mass", "age", "t_eff", "log_g", "spectral_range", "sparse_masses")
    try:
        fields = tupled(header, ranges)
        fields["bands"] = [Band(**tupled(band, ranges)) for band in header["bands"]]
        fields["axes"] = tupled(header["axes"], tuple(header["axes"]))
        return Description(**fields)
    except (KeyError, TypeError):
        raise InputError(f"{path} is a coefficient file, but not of an evolution model.") from None


def read_description(path: Path) -> Description:
    """A model's description alone, which is quick."""
    return _description(_opened(path)[1]["header"], path)


def read_model(path: PathLike) -> Compiled:
    """A model's description and tables."""
    header, tables = read_tables(path)
    description = _description(header, path)
    light = (
        ["spectra", "spectral_basis"] if description.spectral_range else [f"band:{b.name}" for b in description.bands]
    )
    needed = ["evolution", "limits", *light]
    needed += [*BURNING_TABLES, "entropy", "start"] if description.burning else []
    if missing := [name for name in needed if name not in tables]:
        raise InputError(f"{path} is a damaged coefficient file: it lacks the table {missing[0]!r}.")
    if description.burning and not _fit_together(*(tables[name] for name in BURNING_TABLES)):
        raise InputError(f"{path} is a damaged coefficient file: its tables of deuterium burning do not match.")
    return description, tables


def _fit_together(ignition: Spline, flash: Spline, burning: Spline) -> bool:
    """The kernel finds its place in these three tables at once."""
    lanes = [table.coefficients.shape[-1] for table in (ignition, flash, burning)]
    return ignition.knots == flash.knots[:-1] and flash.knots == burning.knots and lanes[:2] == [2, 2] and lanes[2] >= 4


def write_model(path: PathLike, description: Description, tables: Mapping[str, Spline]) -> None:
    """Store a model. Its version is the digest of its content."""
    write_tables(path, asdict(description), tables)
