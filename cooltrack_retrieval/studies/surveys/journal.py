"""What lets a survey resume."""

import json
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...errors import InputError
from ...samplers.settings import seed_or_new
from ...versions import Versions
from .survey_table import Row

JOURNAL_VERSION = 2


def _difference(header: Row, digest: str, versions: Versions, seed: int | None) -> str:
    """Why a survey cannot go on from a journal, and what would let it; nothing if it can."""
    if not {"format_version", "digest", "seed"} <= set(header):
        return "whose first line is damaged. Move it away"
    if header["format_version"] == 1:
        return f"begun with cooltrack 0.2 or earlier, and this is {versions.package_version}. Finish it with that"
    then = Versions.of(header)
    if then != versions:
        return f"begun on {then}, and this run is on {versions}. Finish it with those"
    return "of other inputs. Rerun those" if header["digest"] != digest or seed not in (None, header["seed"]) else ""


class Journal:
    """The finished rows, one line of JSON each, after a line that says which survey they are of."""

    def __init__(self, path: Path, digest: str, versions: Versions, seed: int | None, overwrite: bool) -> None:
        self.path = path
        header = self._header()
        if header is not None and (difference := _difference(header, digest, versions, seed)):
            if not overwrite:
                raise InputError(f"{path} is an unfinished survey {difference}, or start again with --overwrite.")
            header = None
        if header is None:
            header = {"format_version": JOURNAL_VERSION, "digest": digest, "seed": seed_or_new(seed)}
            header |= versions.to_dict()
            path.write_text(json.dumps(header) + "\n")
        self.seed = header["seed"]
        with path.open("rb+") as stream:  # a kill may have cut the last line short
            stream.truncate(sum(len(line) for line in stream if line.endswith(b"\n")))
        self.done = {row["row"] - 1 for row in self.rows()}

    def _header(self) -> Row | None:
        """None if no row was ever kept, and empty if it cannot be read."""
        try:
            with self.path.open() as stream:
                return dict(json.loads(line)) if (line := stream.readline()).endswith("\n") else None
        except FileNotFoundError:
            return None
        except (TypeError, ValueError):
            return {}

    def rows(self) -> Iterator[Row]:
        with self.path.open() as stream:
            yield from map(json.loads, islice(stream, 1, None))

    def add(self, row: Row) -> None:
        with self.path.open("a") as stream:
            stream.write(json.dumps(row) + "\n")
            stream.flush()
            os.fsync(stream.fileno())
