"""`survey`: one fit for each row of a catalogue, and the table of their results."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..citations import Versions
from ..errors import InputError, warn_of_input
from ..files import PathLike, folder_lock, refuse_newer, refuse_to_replace, replacing, write_text
from ..fit.deviates import is_deviate
from ..fit.observations import band_names, user_filters
from ..fit.parsing import with_samples_read
from ..fit.problem import Problem
from ..io.catalogues import Catalogue
from ..io.tables import read_table
from ..model.model import Model, load_model
from ..options import DEFAULT_MODEL, Given, check_options, overridden
from ..results.fitting import fit
from ..results.result import Result, load_result
from ..retrieval import Retrieval
from ..samplers.settings import MOST_IMPORTANCE_DIMENSIONS, Settings
from ..text import as_cell
from ..units import Array, unit_of
from .batch import MANIFEST_FILE, Batch, Failure, Item, run_batch

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT_VERSION, JOURNAL_VERSION = 1, 3
_FORMATS = {".parquet": "parquet", ".ecsv": "ascii.ecsv", ".csv": "ascii.csv"}
_ESTIMATE_PARTS = ("lower", "upper", "limit", "constraint")
_FIRST_COLUMNS, _REQUIRED_COLUMNS = ("row", "name", "error", "warnings"), ("mass", "age", "s0", "log_l")
_TEXT_COLUMNS = ("name", "spectral_type", "error", "warnings", "messages", "model")
_MOST_SAMPLES_KEPT = 5000

Row = dict[str, Any]  # a line of the journal, as JSON
FittedRow = tuple[Row, Result | None]


def survey(
    catalogue: object,
    out: PathLike,
    *,
    columns: object = None,
    model: Model | PathLike = DEFAULT_MODEL,
    sampler: str | None = None,
    seed: int | None = None,
    effective_samples: int = 2000,
    executor: Executor | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_samples: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **options: object,
) -> "Table":
    """Fit each row of a catalogue, and write one table of the results.

    Finished rows are kept in the folder ``OUT.unfinished``, so the same call resumes a run that was stopped.

    Parameters
    ----------
    catalogue : path or table
        One row for each object, with a column for each band and its error, and any of name, parallax, age, mass,
        log_l and so on; see ``docs/formats.md``.
    out : path
        The table to write: a ``.parquet``, ``.ecsv`` or ``.csv`` file.
    columns : str or mapping, optional
        What the catalogue's columns hold, as in ``"age (Gyr)=t, MKO J=Jmag"``, if their names do not say.
    model : str, path or Model
        A shipped model's name, a coefficient file, or a loaded model.
    sampler : {"importance", "emcee", "dynesty"}, optional
        The default is importance sampling, with emcee for any row where that does not converge.
    seed : int, optional
        Each row's seed follows from this and the row's number, so the results do not depend on the workers.
    effective_samples : int
        The effective sample size that each fit must reach.
    executor : concurrent.futures.Executor, optional
        Run the fits on this executor. Give at most one of ``executor``, ``workers`` and ``scheduler``.
    workers : int, optional
        Run them in this many local processes. The default is one for each core.
    scheduler : str, optional
        Run them on the Dask scheduler at this address.
    keep_samples : bool
        Also save each object's `Result` in the folder ``OUT.samples``, which `population` needs.
    overwrite : bool
        Replace an existing table and its samples, and any unfinished rows that were fitted to other inputs.
    progress : bool
        List the columns that are used, and show a progress bar, on stderr.
    **options
        Options of `Retrieval`, for every row that has no value of its own.

    Returns
    -------
    astropy.table.Table
        One row for each object, in the catalogue's order. Each quantity has its median, in the units of
        `Result.parameters` (mass in M_J, age in Myr), and the columns ``_lower``, ``_upper``, ``_limit`` and
        ``_constraint``. ``warnings`` has the codes of the fit's warnings, and ``messages`` their text. A row that
        could not be fitted has NaN for its numbers, and the reason in ``error``.

    Raises
    ------
    InputError
        If the catalogue cannot be read or gives no age, or if ``out`` holds other results and ``overwrite`` is false.
    """
    settings = Settings(sampler=sampler or "importance", seed=seed, effective_samples=effective_samples)
    check_options(options)
    out, loaded = Path(out), load_model(model)
    check_suffix(out)
    journal = Journal(out)
    journal.refuse_to_replace_output(overwrite)
    curves = user_filters(options.get("filters"), options.pop("filter_columns", None))
    options |= {"filters": list(curves.values())} if curves else {}
    rows = Catalogue(read_table(catalogue), band_names(loaded, curves.values()), columns)
    if "age" not in options and "age" not in rows.quantities:
        raise InputError(
            "The age is missing: the catalogue has no column age, and none was given for all rows. "
            "If a column holds it, name that with --columns, as in 'age (Gyr)=t'."
        )
    if progress:
        print(f"Columns used: {', '.join(rows.band_names + rows.quantities)}.", file=sys.stderr)
        print(f"Columns not used: {', '.join(rows.unused) or 'none'}.", file=sys.stderr)
    for note in rows.notes:
        warn_of_input(note)
    batch = Batch(
        label="survey",
        unit="object",
        names=[rows.name(index) for index in range(len(rows.table))],
        read=lambda index: with_samples_read(rows.options(index)),
        work=fit_row,
        model=loaded,
        seed=seed,
        shared={
            "options": with_samples_read(options),
            "settings": replace(settings, seed=None),
            "fall_back": sampler is None,
            "keep_samples": keep_samples,
        },
    )
    with folder_lock(journal.folder):
        seed = run_batch(
            batch,
            journal,
            executor=executor,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
        table = _table_of(journal.rows(), Versions(loaded.name, loaded.version), seed)
        journal.refuse_to_replace_output(overwrite)  # another run may have written it meanwhile
        journal.publish_samples()
        write_survey(table, out)
        journal.clear()
    (journal.folder / ".lock").unlink(missing_ok=True)
    with suppress(OSError):  # it may hold a file of the user's
        journal.folder.rmdir()
    return table


def fit_row(
    item: Item, model: Model, *, options: Given, settings: Settings, fall_back: bool, keep_samples: bool
) -> FittedRow:
    """Fit one object. Return its columns of the table, and its result if the samples are to be kept."""
    keywords: dict[str, Any] = overridden(options, item.inputs)
    problem, settings = Retrieval(model, **keywords).problem, replace(settings, seed=_row_seed(item))
    result = _fit_by_importance_or_emcee(problem, settings) if fall_back else fit(problem, settings)
    return _columns_of(result), _thinned(result, item.name) if keep_samples else None


def _row_seed(item: Item) -> int:
    return int(np.random.SeedSequence([item.seed, item.index]).generate_state(1)[0])


def _fit_by_importance_or_emcee(problem: Problem, settings: Settings) -> Result:
    """Try importance sampling first, which is several times faster."""
    if problem.free_ndim <= MOST_IMPORTANCE_DIMENSIONS:
        result = fit(problem, settings)
        if all(warning["code"] != "not_converged" for warning in result.warnings):
            return result
    return fit(problem, replace(settings, sampler="emcee"))


def _columns_of(result: Result) -> Row:
    row: Row = {"warnings": " ".join(dict.fromkeys(warning["code"] for warning in result.warnings))}
    for name, estimate in result.parameters.items():
        if not is_deviate(name):
            row |= {name: estimate["median"], **{f"{name}_{part}": estimate.get(part) for part in _ESTIMATE_PARTS}}
    for name, mass in result.headline_masses().items():
        row |= {name: mass["median"], f"{name}_lower": mass["lower"], f"{name}_upper": mass["upper"]}
    row |= {name: kind["name"] for name, kind in result.spectral_type.items()}
    row |= {name: getattr(result, name) for name in ("effective_samples", "log_evidence", "log_evidence_error")}
    return row | {"messages": " ".join([*(warning["message"] for warning in result.warnings), *result.notes])}


def _thinned(result: Result, name: str) -> Result:
    """Return a named copy with few enough samples that thousands of results can be stored."""
    chains, step = result.details["chains"], -(-len(result.samples["age"]) // _MOST_SAMPLES_KEPT)

    def thin(values: Array) -> Array:
        return values.reshape(-1, chains)[::step].ravel()

    samples = {key: thin(values) for key, values in result.samples.items()}
    assert result.log_likelihood is not None and result.log_prior is not None
    return replace(
        result,
        name=name,
        samples=samples,
        log_likelihood=thin(result.log_likelihood),
        log_prior=thin(result.log_prior),
        effective_samples=min(result.effective_samples, len(samples["age"])),
    )


class Journal:
    """The `Store` of a survey that will write ``table``: its finished rows, in the folder ``TABLE.unfinished``.

    ``rows.jsonl`` has a line with its format's version, and then one line of JSON for each row. A row's samples, if
    they are kept, are in a subfolder. That is as deep as its final place, so a relative path to a model stays valid.
    """

    def __init__(self, table: Path) -> None:
        self.table, self.folder = table, table.with_name(f"{table.name}.unfinished")
        self._file = self.folder / "rows.jsonl"
        # While this file exists, the samples beside the table are this survey's own, and may be replaced.
        self._publishing = self.folder / "publishing"

    def rows(self) -> Iterator[Row]:
        """Yield the finished rows. A last line that a kill cut short is left out."""
        with self._file.open("rb") as stream:
            yield from (json.loads(line) for line in islice(stream, 1, None) if line.endswith(b"\n"))

    def digests(self) -> dict[int, str]:
        if not self._file.exists():
            return {}
        advice = "or start again with --overwrite."
        try:
            with self._file.open("rb") as stream:
                version = int(json.loads(stream.readline())["format_version"])
            if version == JOURNAL_VERSION:
                return {row["row"] - 1: row["digest"] for row in self.rows()}
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{self._file} is an unfinished survey that is damaged. Move it away, {advice}") from None
        refuse_newer(self._file, version, JOURNAL_VERSION)
        release = "0.3" if version == 2 else "0.2 or earlier"
        raise InputError(
            f"{self._file} is an unfinished survey begun with cooltrack {release}. Finish it with that, {advice}"
        )

    def keep_only(self, indices: set[int]) -> None:
        rows = [row for row in self.rows() if row["row"] - 1 in indices] if indices else []
        write_text(self._file, "".join(json.dumps(row) + "\n" for row in [{"format_version": JOURNAL_VERSION}, *rows]))
        if not indices:
            self._publishing.unlink(missing_ok=True)
        self._discard_samples(kept=indices)

    def add(self, item: Item, digest: str, outcome: FittedRow | Failure) -> None:
        columns, result = ({"error": outcome.message}, None) if isinstance(outcome, Failure) else outcome
        if result is not None:
            result.save(self._samples_of(item.index), overwrite=True)
        row = {"row": item.index + 1, "name": item.name, "seed": _row_seed(item), **columns, "digest": digest}
        with self._file.open("a") as stream:
            stream.write(json.dumps(row) + "\n")
            stream.flush()
            os.fsync(stream.fileno())

    def refuse_to_replace_output(self, overwrite: bool) -> None:
        """Raise `InputError` if the table exists, or if an earlier survey's samples do, even without their table."""
        refuse_to_replace(self.table, overwrite)
        samples = _samples_folder(self.table)
        if not self._publishing.exists() and (samples.is_file() or any(samples.glob("row-*"))):
            refuse_to_replace(samples, overwrite)

    def publish_samples(self) -> None:
        """Copy the samples to the folder beside the table, in place of any that are there."""
        self._publishing.touch()
        for stale in _samples_folder(self.table).glob("row-*"):
            shutil.rmtree(stale)
        for row in self.folder.glob("row-*"):
            shutil.copytree(row, _samples_folder(self.table) / row.name)

    def clear(self) -> None:
        """Delete everything that the survey wrote into its folder."""
        for file in (self._file, self.folder / MANIFEST_FILE, self._publishing):
            file.unlink(missing_ok=True)
        self._discard_samples(kept=set())

    def _samples_of(self, index: int) -> Path:
        return self.folder / f"row-{index + 1:07d}"

    def _discard_samples(self, kept: set[int]) -> None:
        found = {*self.folder.glob("row-*"), self.folder / "samples"}  # release 0.2 used the last
        for folder in found - set(map(self._samples_of, kept)):
            shutil.rmtree(folder, ignore_errors=True)


def _samples_folder(table: Path) -> Path:
    return table.with_name(f"{table.name}.samples")


def kept_results(table: Path) -> Iterator[Result]:
    """Load, one at a time, the results that a survey with ``keep_samples`` saved beside its table."""
    folders = sorted(_samples_folder(table).glob("row-*"))
    if not folders:
        raise InputError(f"{table} has no samples beside it. Run the survey with --keep-samples.")
    return map(load_result, folders)


def _table_of(rows: Iterable[Row], versions: Versions, seed: int) -> "Table":
    """Put the rows in the catalogue's order. A missing number is NaN, and missing text is empty."""
    from astropy.table import Table

    ordered = sorted(rows, key=lambda row: row["row"])
    found = (name for row in ordered for name in row if name != "digest")
    names = list(dict.fromkeys([*_FIRST_COLUMNS, *found, *_REQUIRED_COLUMNS]))
    table = Table(meta={"format_version": FORMAT_VERSION, **versions.to_dict(), "seed": seed})
    for name in sorted(names, key=lambda name: name == "messages"):
        if name in _TEXT_COLUMNS or name.endswith("_constraint"):
            # Messages are objects, because fixed-width text would give every row the memory of the longest.
            table[name] = np.array(
                [row.get(name) or "" for row in ordered], dtype=object if name == "messages" else str
            )
        elif name in ("row", "seed", "effective_samples"):
            table[name] = [row.get(name, 0) for row in ordered]
        else:
            table[name] = np.array([row.get(name) for row in ordered], float)
            unit = unit_of(re.sub(f"_({'|'.join(_ESTIMATE_PARTS)})$", "", name))
            table[name].unit = unit if unit not in ("", unit_of("s0")) else None
    for name, text in versions.to_dict().items():  # as columns too, since CSV has no header to hold them
        table[name] = text
    return table


def check_suffix(out: Path) -> None:
    """Raise `InputError` unless `write_survey` has a format for this file's suffix."""
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"{out}: a survey's table must end in {', '.join(_FORMATS)}.")


def write_survey(table: "Table", out: Path) -> None:
    """Write the table of a survey or of a catalogue's forecasts, atomically, in the format of the file's suffix."""
    table, form = table.copy(copy_data=False), _FORMATS[out.suffix.lower()]
    with replacing(out) as scratch:
        if form == "parquet":
            _write_parquet(table, scratch)
            return
        if "messages" in table.colnames:
            table["messages"] = table["messages"].astype(str)
        if form == "ascii.csv":
            for name in (name for name in _TEXT_COLUMNS if name in table.colnames):
                table[name] = [as_cell(text) for text in table[name]]
        with scratch.open("w", encoding="utf-8", newline="") as stream:
            table.write(stream, format=form, **({"fast_writer": False} if form == "ascii.csv" else {}))


def _write_parquet(table: "Table", path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    units = {name: str(table[name].unit) for name in table.colnames if table[name].unit}
    metadata = {"cooltrack_retrieval.survey": json.dumps({**table.meta, "units": units})}
    pq.write_table(pa.table({name: table[name].tolist() for name in table.colnames}, metadata=metadata), path)
