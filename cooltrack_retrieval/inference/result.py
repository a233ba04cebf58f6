"""`Result`: a posterior, as it is shown, saved and loaded."""

import hashlib
import json
import warnings
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import CoolTrackWarning, InputError, require
from ..files import MAX_TEXT_BYTES, PathLike, existing_file, folder_lock, refuse_to_replace, replacing, write_text
from ..forward.report import aligned
from ..units import Array, unit_of
from .estimates import Estimate, remark, tabulated, typeset

FORMAT_VERSION = 1
SUMMARY_FILE, SAMPLES_FILE = "result.json", "samples.parquet"
_KEY = b"cooltrack_retrieval.result"
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a fit.

    Attributes
    ----------
    samples : equally weighted samples of the sampled and the derived quantities, by name.
    names : those of them that were sampled.
    parameters : for each, its ``median``, ``lower`` and ``upper`` (16th and 84th percentiles), ``unit`` and
        ``constraint``: "two-sided", "lower limit", "upper limit" or "prior". A limit has its 95% ``limit``.
    log_evidence, log_evidence_error : None for emcee.
    warnings : each has a ``code`` and a ``message``.
    notes : what was assumed, defaulted, approximated or left out.
    residuals : each datum against its prediction.
    modes : the weight and percentiles of each mode, for a mass or an age that has several.
    inputs : the options as they were given.
    """

    name: str
    model: str
    model_version: str
    package_version: str
    sampler: str
    seed: int
    names: list[str]
    samples: dict[str, Array]
    parameters: dict[str, Estimate]
    effective_samples: int
    log_evidence: float | None
    log_evidence_error: float | None
    warnings: list[dict[str, str]]
    notes: list[str]
    residuals: list[dict[str, Any]]
    modes: dict[str, list[dict[str, Any]]]
    inputs: dict[str, Any]
    details: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.summary()

    def _announced(self, prefix: str = "") -> "Result":
        """Issue each warning as a `CoolTrackWarning`."""
        for warning in self.warnings:
            warnings.warn(f"{warning['code']}: {prefix}{warning['message']}", CoolTrackWarning, stacklevel=3)
        return self

    def summary(self) -> str:
        """The table that ``cooltrack fit`` prints: estimates, residuals, notes and warnings."""
        title = f"{self.name}: " * bool(self.name) + f"model {self.model}, {self.sampler}, seed {self.seed}"
        lines = [f"{title}, {self.effective_samples} effective samples", tabulated(self.parameters)]
        if self.log_evidence is not None:
            lines.append(f"ln Z = {self.log_evidence:.3f} +- {self.log_evidence_error:.3f}")
        residuals = [("", "datum", "observed", "predicted", "residual", "sigma")]
        for row in self.residuals:
            digits, miss = 0 if row["name"] == "t_eff" else 2, row["observed"] - row["predicted"]
            observed = f"{row['observed']:.{digits}f}" + " (limit)" * row["limit"]
            cells = (observed, f"{row['predicted']:.{digits}f}", f"{miss:+.{digits}f}", f"{row['sigmas']:+.1f}")
            residuals.append(("", f"{row['companion']} {row['name']}".strip(), *cells))
        lines += ["Residuals:", aligned(residuals)] if self.residuals else []
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines + [f"WARNING ({w['code']}): {w['message']}" for w in self.warnings])

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        keys = ("model", "sampler", "seed", "effective_samples", "log_evidence", "log_evidence_error")
        return {key: getattr(self, key) for key in (*keys, "parameters", "warnings", "notes")}

    def to_table(self) -> Any:
        """The samples as an astropy ``Table``, with units."""
        from astropy.table import Table

        units = {name: unit_of(name) for name in self.samples if unit_of(name) not in ("", unit_of("s0"))}
        descriptions = {name: "k_B per baryon" for name in self.samples if unit_of(name) == unit_of("s0")}
        meta = {"name": self.name, "model": self.model, "sampler": self.sampler, "seed": self.seed}
        return Table(self.samples, units=units, descriptions=descriptions, meta=meta)

    def to_xarray(self) -> Any:
        """The samples as an ``xarray.Dataset`` over ``chain`` and ``draw``, which ArviZ reads.

        For emcee each walker is a chain; the other samplers give one.
        """
        chains = self.details["chains"]
        variables = {
            name: (("chain", "draw"), values.reshape(-1, chains).T, {"units": unit_of(name)})
            for name, values in self.samples.items()
        }
        coordinates = {"chain": np.arange(chains), "draw": np.arange(len(self.samples["age"]) // chains)}
        return require("xarray", "xarray").Dataset(variables, coordinates, {"model": self.model, "seed": self.seed})

    def to_latex(self) -> str:
        """The estimates as a LaTeX ``tabular``."""
        escape = str.maketrans(_LATEX)
        rows = [f"Quantity & {(self.name or 'Value').translate(escape)} & Unit & \\\\ \\hline"]
        for name, estimate in self.parameters.items():
            cells = (
                name.translate(escape),
                f"${typeset(estimate)}$",
                estimate["unit"].translate(escape),
                remark(estimate).translate(escape),
            )
            rows.append(" & ".join(cells) + r" \\")
        return "\n".join([r"\begin{tabular}{llll}", *rows, r"\end{tabular}"])

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write ``samples.parquet`` and ``result.json`` into a folder, which `load_result` reads back."""
        folder = Path(folder)
        record = {"format_version": FORMAT_VERSION, "samples_digest": _digest(self.samples)}
        record |= {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name != "samples"}
        text = json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False)
        # `pa.array` would import pandas where it is installed.
        columns = {
            name: pa.Array.from_buffers(pa.float64(), len(x), [None, pa.py_buffer(np.ascontiguousarray(x, float))])
            for name, x in self.samples.items()
        }
        with folder_lock(folder):
            for name in (SUMMARY_FILE, SAMPLES_FILE):
                refuse_to_replace(folder / name, overwrite)
            # The samples carry the whole record too, so one rename replaces a result and none is ever mixed.
            with replacing(folder / SAMPLES_FILE) as scratch:
                table = pa.Table.from_arrays(list(columns.values()), list(columns), metadata={_KEY: text})
                pq.write_table(table, scratch, compression="zstd", use_dictionary=False, write_page_checksum=True)
            write_text(folder / SUMMARY_FILE, text)
        return folder


def _digest(samples: dict[str, Array]) -> str:
    return hashlib.sha256(b"".join(np.ascontiguousarray(x, "<f8").tobytes() for x in samples.values())).hexdigest()[:16]


def load_result(folder: PathLike) -> Result:
    """A result that `Result.save` or ``cooltrack fit`` wrote."""
    folder = Path(folder).parent if Path(folder).name in (SUMMARY_FILE, SAMPLES_FILE) else Path(folder)
    if folder.is_file():
        raise InputError(f"{folder} is not a cooltrack result, which is a folder that holds {SAMPLES_FILE}.")
    file = existing_file(folder / SAMPLES_FILE)
    try:
        table = pq.ParquetFile(file, page_checksum_verification=True).read()
        record = json.loads(table.schema.metadata[_KEY])
        version, digest = int(record.pop("format_version")), record.pop("samples_digest")
        if version <= FORMAT_VERSION:
            result = Result(samples={name: np.array(table[name], float) for name in table.column_names}, **record)
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise InputError(f"{file} is not a cooltrack result, or it is cut short.") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade."
        )
    if (folder / SUMMARY_FILE).exists():
        try:
            same = (
                json.loads(existing_file(folder / SUMMARY_FILE, MAX_TEXT_BYTES).read_bytes())["samples_digest"]
                == digest
            )
        except (KeyError, TypeError, ValueError):
            same = False
        if not same:
            raise InputError(
                f"{folder / SUMMARY_FILE} is damaged or of another fit. Remove it: {SAMPLES_FILE} holds all."
            )
    return result
