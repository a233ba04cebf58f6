"""The results that a survey keeps beside its table, one folder for each row."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...files import refuse_to_replace
from ...results.result import Result, load_result
from ...units import Array

_MOST_SAMPLES = 5000
_PUBLISHING = "publishing"  # while this file is there, the samples beside the table are the unfinished survey's own


def samples_folder(table: Path) -> Path:
    return table.with_name(f"{table.name}.samples")


def thinned(result: Result, name: str) -> Result:
    """With few enough samples to keep a thousand such."""
    chains, step = result.details["chains"], -(-len(result.samples["age"]) // _MOST_SAMPLES)

    def some(values: Array) -> Array:
        return values.reshape(-1, chains)[::step].ravel()

    samples = {key: some(values) for key, values in result.samples.items()}
    assert result.log_likelihood is not None and result.log_prior is not None
    return replace(
        result,
        name=name,
        samples=samples,
        log_likelihood=some(result.log_likelihood),
        log_prior=some(result.log_prior),
        effective_samples=min(result.effective_samples, len(samples["age"])),
    )


def keep(result: Result, work: Path, row: int) -> None:
    """Among the files of an unfinished survey: as deep as it will lie, so that its path to a model holds."""
    result.save(work / f"row-{row:07d}", overwrite=True)


def refuse_to_replace_survey(table: Path, work: Path, overwrite: bool) -> None:
    """Samples are not lost because their table was renamed; nor left beside a table that they are not of."""
    refuse_to_replace(table, overwrite)
    samples = samples_folder(table)
    if not (work / _PUBLISHING).exists() and (samples.is_file() or any(samples.glob("row-*"))):
        refuse_to_replace(samples, overwrite)


def publish(work: Path, table: Path) -> None:
    """Put a finished survey's samples beside its table, in place of those of any table that it replaced."""
    (work / _PUBLISHING).touch()
    for stale in samples_folder(table).glob("row-*"):
        shutil.rmtree(stale)
    for row in work.glob("row-*"):
        shutil.copytree(row, samples_folder(table) / row.name)


def discard(work: Path) -> None:
    """The samples of an unfinished survey."""
    (work / _PUBLISHING).unlink(missing_ok=True)
    for folder in (*work.glob("row-*"), work / "samples"):  # earlier releases used the last
        shutil.rmtree(folder, ignore_errors=True)


def kept_results(table: Path) -> Iterator[Result]:
    """Those of the survey that wrote this table."""
    folders = sorted(samples_folder(table).glob("row-*"))
    if not folders:
        raise InputError(f"{table} has no samples beside it. Run the survey with --keep-samples.")
    return map(load_result, folders)
