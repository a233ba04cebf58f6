"""Fits every object of a catalogue, on any executor, and can resume."""

import hashlib
import sys
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...files import PathLike, folder_lock
from ...fit.loaded_options import with_samples_read
from ...fit.observations import band_names, user_filters
from ...fit.problem import Problem
from ...io.catalogues import Catalogue
from ...io.tables import read_table
from ...io.tables.sources import doubt
from ...model.bands import Filter
from ...model.model import Model, load_model
from ...options import DEFAULT_MODEL, Given, check_options, overridden
from ...progress import progress_bar
from ...results.fitting import fit
from ...results.result import Result
from ...retrieval import Retrieval
from ...samplers.settings import MOST_IMPORTANCE_DIMENSIONS, Settings
from ...versions import Versions
from ..workers import chosen_executor, finished, workers_lost
from .journal import Journal
from .kept_samples import discard, keep, publish, refuse_to_replace_survey, thinned
from .survey_table import Row, check_suffix, row_of, survey_table, write_survey

if TYPE_CHECKING:
    from astropy.table import Table

FittedRow = tuple[Row, Result | None]


def _quickest_fit(problem: Problem, settings: Settings) -> Result:
    """By importance sampling, which is several times faster than emcee, unless that cannot do it."""
    if problem.free_ndim <= MOST_IMPORTANCE_DIMENSIONS:
        result = fit(problem, settings)
        if all(warning["code"] != "not_converged" for warning in result.warnings):
            return result
    return fit(problem, replace(settings, sampler="emcee"))


def fit_row(
    index: int, name: str, options: dict[str, Any], settings: Settings, seed: int, chosen: bool, keeping: bool
) -> FittedRow:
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
    """Fit each row of a catalogue, write one table, and return it as an astropy ``Table``.

    A row that cannot be fitted has its reason in ``error``. The same call again resumes a run that was stopped.

    Parameters
    ----------
    catalogue : a file or table with a column for each band and its error, and any of name, parallax, age, mass,
        log_l and so on; see ``docs/formats.md``.
    columns : what the catalogue's columns hold, as in ``"age (Gyr)=t, MKO J=Jmag"``, if their names do not say.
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
    work, versions = out.with_name(f"{out.name}.unfinished"), Versions(loaded.name, loaded.version)
    refuse_to_replace_survey(out, work, overwrite)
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
        doubt(note)
    # A worker may be on another machine, so every file is read here.
    shared = with_samples_read(options)

    def task(index: int, where: Executor) -> Future[FittedRow]:
        try:
            own = overridden(shared, with_samples_read(rows.options(index))) | {"model": loaded}
        except InputError as error:
            return finished(({"row": index + 1, "name": rows.name(index), "error": str(error)}, None))
        with workers_lost():
            return where.submit(
                fit_row, index, rows.name(index), own, settings, journal.seed, sampler is not None, keep_samples
            )

    digest = _digest(rows, options, curves.values(), sampler, effective_samples, keep_samples)
    with folder_lock(work), chosen_executor(executor, workers, scheduler) as (where, in_flight):
        journal = Journal(work / "rows.jsonl", digest, versions, seed, overwrite)
        if not journal.done:
            discard(work)
        waiting = (index for index in range(len(rows.table)) if index not in journal.done)
        running: set[Future[FittedRow]] = set()
        with progress_bar("survey", progress, len(rows.table), "object") as bar:
            bar.update(len(journal.done))
            while running := running | {task(index, where) for index in islice(waiting, in_flight - len(running))}:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                # Those that were lost come last, so that all the others are kept.
                for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                    with workers_lost():
                        row, result = future.result()
                    if result is not None:
                        keep(result, work, row["row"])
                    journal.add(row)
                    bar.update()
        table = survey_table(journal.rows(), versions, journal.seed)
        refuse_to_replace_survey(out, work, overwrite)  # either may have appeared meanwhile
        publish(work, out)
        write_survey(table, out)
        journal.path.unlink()
        discard(work)
    (work / ".lock").unlink(missing_ok=True)
    with suppress(OSError):  # it may hold a file of the user's
        work.rmdir()
    return table


def _digest(rows: Catalogue, options: Given, curves: Iterable[Filter], *settings: object) -> str:
    digest = hashlib.sha256(repr([settings, rows.table.names, rows.table.units]).encode())
    for column in rows.table.columns:
        digest.update(repr(list(column)).encode())
    filters = [(curve.name, curve.wavelength.tobytes(), curve.transmission.tobytes()) for curve in curves]
    for name, value in sorted(options.items()):
        digest.update(repr((name, filters if name == "filters" else value)).encode())
    return digest.hexdigest()
