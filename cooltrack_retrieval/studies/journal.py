"""What lets a survey resume."""

import json
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ..errors import InputError
from ..sampling.settings import seed_or_new
from .survey_table import Row

JOURNAL_VERSION = 1


class Journal:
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

    def _header(self) -> Row | None:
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
