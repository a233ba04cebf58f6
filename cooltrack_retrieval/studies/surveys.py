"""Fits every object of a catalogue, on any executor, and can resume."""

import hashlib
import json
import multiprocessing
import os
import re
import sys
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..cores import cores
from ..errors import InputError, require
from ..files import PathLike, folder_lock, refuse_to_replace
from ..forward.model import Model, load_model
from ..observations.catalogues import Catalogue
from ..options import DEFAULT_MODEL, OPTIONS, Given, Type, check_options, overridden
from ..posterior.fitting import fit
from ..posterior.result import Result
from ..priors.assembly import stated
from ..problem.photometry import band_names, user_filters
from ..problem.problem import Problem
from ..progress import progress_bar
from ..retrieval import Retrieval
from ..sampling.settings import MOST_IMPORTANCE_DIMENSIONS, Settings, seed_or_new
from ..tables import read_table
from ..tables.sources import doubt
from .kept_samples import discard, keep, publish, thinned
from .survey_table import Row, check_suffix, row_of, survey_table, write_survey
from .workers import start_worker

JOURNAL_VERSION = 1
_IN_FLIGHT = 64
Outcome = tuple[Row, Result | None]


def _quickest_fit(problem: Problem, settings: Settings) -> Result:
    """By importance sampling, which is several times faster than emcee, unless that cannot do it."""
    if problem.ndim <= MOST_IMPORTANCE_DIMENSIONS:
        result = fit(problem, settings)
        if all(warning["code"] != "not_converged" for warning in result.warnings):
            return result
    return fit(problem, replace(settings, sampler="emcee"))


def fit_row(
    index: int, name: str, options: dict[str, Any], settings: Settings, seed: int, chosen: bool, keeping: bool
) -> Outcome:
    """One object's row, and its result if that is to be kept. Whatever goes wrong with it stops no other.

    Unless the user has ``chosen`` the sampler, emcee may stand in for it.
    """
    own_seed = int(np.random.SeedSequence([seed, index]).generate_state(1)[0])
    row = {"row": index + 1, "name": name, "seed": own_seed}
    try:
        fitter = fit if chosen else _quickest_fit
        result = fitter(Retrieval(**options).problem, replace(settings, seed=own_seed))
        return row | row_of(result), thinned(result, name) if keeping else None
    except InputError as error:
        return row | {"error": str(error)}, None
    except Exception as error:
        return row | {"error": f"The fit failed: {type(error).__name__}: {error}"}, None


class _Journal:
    """The finished rows, one line of JSON each, after a line that says which survey they are of."""

    def __init__(self, path: Path, digest: str, seed: int | None, overwrite: bool) -> None:
        self.path = path
        header = self._header()
        if header and (header.get("digest") != digest or seed not in (None, header["seed"])):
            if not overwrite:
                raise InputError(f"{path} is an unfinished survey of other inputs. Rerun those, or use --overwrite.")
            header = None
        if header is None:
            header = {"format_version": JOURNAL_VERSION, "digest": digest, "seed": seed_or_new(seed)}
            path.write_text(json.dumps(header) + "\n")
        self.seed = header["seed"]
        with path.open("rb+") as stream:  # a kill may have cut the last line short
            stream.truncate(sum(len(line) for line in stream if line.endswith(b"\n")))
        self.done = {row["row"] - 1 for row in self.rows()}

    def _header(self) -> dict[str, Any] | None:
        try:
            with self.path.open() as stream:
                return json.loads(line) if (line := stream.readline()).endswith("\n") else None
        except (FileNotFoundError, ValueError):
            return None

    def rows(self) -> Iterator[Row]:
        with self.path.open() as stream:
            yield from map(json.loads, islice(stream, 1, None))

    def add(self, row: Row) -> None:
        with self.path.open("a") as stream:
            stream.write(json.dumps(row) + "\n")
            stream.flush()
            os.fsync(stream.fileno())


class _Here(Executor):
    """Runs each task at once, in this process."""

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **keywords))
        return future


@contextmanager
def _executor(given: Executor | None, workers: int | None, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many rows to keep in its hands."""
    if sum(choice is not None for choice in (given, workers, scheduler)) > 1:
        raise InputError("Give only one of an executor, a number of workers and a scheduler.")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}.")
    if given is not None:
        yield given, 4 * _IN_FLIGHT
    elif scheduler is not None:
        try:
            client = require("distributed", "dask").Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
        with client:
            yield client.get_executor(pure=False), max(_IN_FLIGHT, 4 * sum(client.nthreads().values()))
    elif (count := workers or cores()) == 1:
        yield _Here(), 1
    else:
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), start_worker)
        try:
            yield pool, 4 * count
        finally:
            pool.shutdown(cancel_futures=True)


def survey(
    catalogue: Any,
    out: PathLike,
    *,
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
    **options: Any,
) -> Any:
    """Fit each row of a catalogue, write one table, and return it as an astropy ``Table``.

    A row that cannot be fitted has its reason in ``error``. The same call again resumes a run that was stopped.

    Parameters
    ----------
    catalogue : a file or table with a column for each band and its error, and any of name, parallax, age, mass,
        log_l and so on; see ``docs/formats.md``.
    out : a ``.parquet``, ``.ecsv`` or ``.csv`` file.
    sampler : by default importance sampling, and emcee for a row that it cannot fit.
    executor, workers, scheduler : where to run: any ``concurrent.futures`` executor; so many local processes
        (the default is one for each core); or the address of a Dask scheduler.
    keep_samples : also save each object's result, in the folder ``OUT.samples``, for `population`.
    **options : those of `Retrieval`, for every row that has no value of its own.
    """
    settings = Settings(sampler=sampler or "importance", seed=seed, effective_samples=effective_samples)
    check_options(options)
    out, loaded = Path(out), load_model(model)
    check_suffix(out)
    refuse_to_replace(out, overwrite)
    curves = user_filters(options.get("filters"))
    options |= {"filters": list(curves.values())} if curves else {}
    rows = Catalogue(read_table(catalogue), band_names(loaded, curves.values()))
    if "age" not in options and "age" not in rows.quantities:
        raise InputError("The age is missing: the catalogue has no column age, and none was given for all rows.")
    if progress:
        print(f"Columns used: {', '.join(rows.band_names + rows.quantities)}.", file=sys.stderr)
        print(f"Columns not used: {', '.join(rows.unused) or 'none'}.", file=sys.stderr)
    for note in rows.notes:
        doubt(note)
    # A worker may be on another machine, so every file is read here.
    shared = _with_samples_read(options)

    def task(index: int, where: Executor) -> Future[Outcome]:
        try:
            own = overridden(shared, _with_samples_read(rows.options(index))) | {"model": loaded}
        except InputError as error:
            return _Here().submit(tuple, [{"row": index + 1, "name": rows.name(index), "error": str(error)}, None])
        return where.submit(
            fit_row, index, rows.name(index), own, settings, journal.seed, sampler is not None, keep_samples
        )

    digest = _digest(rows, loaded, options, sampler, effective_samples, keep_samples)
    work = out.with_name(f"{out.name}.unfinished")
    with folder_lock(work), _executor(executor, workers, scheduler) as (where, in_flight):
        journal = _Journal(work / "rows.jsonl", digest, seed, overwrite)
        if not journal.done:
            discard(work)
        waiting = (index for index in range(len(rows.table)) if index not in journal.done)
        running: set[Future[Outcome]] = set()
        with progress_bar("survey", progress, len(rows.table), "object") as bar:
            bar.update(len(journal.done))
            try:
                while running := running | {task(index, where) for index in islice(waiting, in_flight - len(running))}:
                    finished, running = wait(running, return_when=FIRST_COMPLETED)
                    for future in finished:
                        row, result = future.result()
                        if result is not None:
                            keep(result, work, row["row"])
                        journal.add(row)
                        bar.update()
            except BrokenExecutor:
                raise InputError(
                    "A worker process died. The finished rows are kept: run the same command again. "
                    "In a script, call survey under `if __name__ == '__main__':`."
                ) from None
        table = survey_table(
            journal.rows(), {"model": loaded.name, "model_version": loaded.version, "seed": journal.seed}
        )
        publish(work, out)
        write_survey(table, out)
        journal.path.unlink()
        discard(work)
    (work / ".lock").unlink(missing_ok=True)
    work.rmdir()
    return table


def _with_samples_read(options: Given) -> dict[str, object]:
    """With each ``samples(FILE)`` turned into its prior."""
    names = [
        name for name, value in options.items() if isinstance(value, str) and re.match(r"(?i)\s*samples\s*\(", value)
    ]
    return dict(options) | {name: stated(name, options[name]) for name in names if OPTIONS[name].type == Type.PRIOR}


def _digest(rows: Catalogue, model: Model, options: dict[str, Any], *settings: Any) -> str:
    digest = hashlib.sha256(repr([__version__, model.version, settings, rows.table.names, rows.table.units]).encode())
    for column in rows.table.columns:
        digest.update(repr(list(column)).encode())
    for name, value in sorted(options.items()):
        curves = (
            [(c.name, c.wavelength.tobytes(), c.transmission.tobytes()) for c in value] if name == "filters" else None
        )
        digest.update(repr((name, curves or value)).encode())
    return digest.hexdigest()
