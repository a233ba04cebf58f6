"""Finds the files of a user's own model again, after the folder that holds it and its fits has moved."""

import os
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

from ...errors import InputError
from ...model.catalogue import SHIPPED
from ...model.model import Model, load_model

_FOLDERS_UP = 5


def _readings(source: str) -> Iterator[tuple[str, ...]]:
    """Each way to take a source as one file or two halves, since a plus may also be part of a path."""
    for at, letter in enumerate(source):
        halves = source[:at], source[at + 1 :]
        if letter == "+" and all(half in SHIPPED or Path(half).is_absolute() for half in halves):
            yield halves
    yield (source,)


def _exists(half: str) -> bool:
    return half in SHIPPED or os.path.isfile(half)


def seen_from(folder: Path, source: str) -> list[str]:
    """Each half of a model as a shipped name, or as a path from a result's folder; none if its files are gone."""
    halves = next((halves for halves in _readings(source) if all(map(_exists, halves))), ())
    try:
        return [
            half if half in SHIPPED else Path(os.path.relpath(half, folder.resolve())).as_posix() for half in halves
        ]
    except ValueError:  # on another drive
        return []


def _nearby(half: str, folder: Path | None) -> list[str]:
    """Files that end in the same path, in the folders above a result."""
    if half in SHIPPED or folder is None:
        return [half]
    parts = half.replace("\\", "/").split("/")[1:]
    above = [folder, *folder.parents[:_FOLDERS_UP]]
    return [str(file) for top in above for at in range(len(parts)) if (file := top.joinpath(*parts[at:])).is_file()]


def own_model(source: str, relative: Sequence[str], folder: Path | None, version: str) -> Model:
    """The version that was fitted, if it is where it was or nearby; else the one that has taken its place."""
    places = [source]
    if folder is not None and relative:
        places.insert(0, "+".join(half if half in SHIPPED else os.path.normpath(folder / half) for half in relative))
    successor = None
    for model in _loaded(places):
        if model.version == version:
            return model
        successor = successor or model
    # A file that merely has the same name is taken only if it is the very version.
    guesses = (
        "+".join(files) for halves in _readings(source) for files in product(*(_nearby(h, folder) for h in halves))
    )
    found = next((model for model in _loaded(list(guesses)) if model.version == version), successor)
    if found is None:
        raise InputError(
            f"The model of this result, version {version}, is no longer at {' or '.join(dict.fromkeys(places))}, or "
            "cannot be read. Put its file back, or in a folder above the result."
        )
    return found


def _loaded(sources: Sequence[str]) -> Iterator[Model]:
    for source in dict.fromkeys(sources):
        try:
            yield load_model(source)
        except InputError:
            continue
