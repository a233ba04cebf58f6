"""A table as the user wrote it, with every cell traceable to its row."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..units import Array

MAX_ROWS = 2_000_000
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_MISSING = {"", "-", "--", "---", "...", "…", "nan", "null", "none", "na", "n/a", "#n/a", "nodata", "masked"}
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "—": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_TYPOGRAPHY |= {0x200B: "", 0xFEFF: ""}


def key(name: str) -> str:
    """A name without its letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def plain_text(text: str) -> str:
    """A cell without typographic or LaTeX dress."""
    text = text.translate(_TYPOGRAPHY)
    if "\\" in text or "$" in text:
        text = re.sub(r"\\(?:tablenotemark|tablefootmark|footnote)\{[^}]*\}|\\ph[ns]|\\[,;! ]", "", text)
        text = re.sub(r"\\(?:mathrm|text\w*|rm|colhead)\b", "", text)
        for latex, plain in {"pm": "±", "[lc]?dots": "...", "nodata": "", "geq?|gtrsim": ">", "leq?": "<"}.items():
            text = re.sub(rf"\\(?:{latex})(?![a-z])", plain, text)
        text = re.sub(r"[${}]", "", text).replace("\\_", "_").replace("~", " ").replace("^\\prime", "'")
    return text.strip()


def is_missing(text: str) -> bool:
    """Whether a plain cell stands for no value."""
    return text.lower() in _MISSING


def split_unit(header: str) -> tuple[str, str]:
    """``flux (mJy)`` as its name and its unit."""
    header = plain_text(header)
    match = re.fullmatch(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])", header)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


@dataclass(frozen=True)
class Table:
    """Columns of text or of numbers.

    ``names`` are empty for a file without a header. ``lines`` holds each row's line in a text file.
    """

    source: str
    names: list[str]
    units: list[str]
    columns: list[Any]
    lines: Sequence[int] | None = None
    comments: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.columns or not len(self):
            raise InputError(f"{self.source}: the table has no rows of data.")
        check_row_count(len(self), self.source)

    def __len__(self) -> int:
        return len(self.columns[0])

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"{self.source}, line {self.lines[row]}" if self.lines else f"{self.source}, row {row + 1}"

    def find(self, spellings: Iterable[str]) -> int | None:
        """The one column whose `key` is among ``spellings``."""
        wanted = set(spellings)
        found = [index for index, name in enumerate(self.names) if key(name) in wanted]
        if len(found) > 1:
            names = " and ".join(repr(self.names[index]) for index in found)
            raise InputError(f"{self.source}: the columns {names} mean the same. Keep one.")
        return found[0] if found else None

    def text(self, column: int, row: int) -> str:
        """A cell exactly as it was written."""
        cell = self.columns[column][row]
        return "" if cell is None else str(cell).strip()

    def cell(self, column: int, row: int) -> str:
        """A cell that should hold numbers, as plain text with decimal points; empty if it is missing."""
        text = plain_text(self.text(column, row))
        if "," in text and self._decimal_commas:
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        return "" if is_missing(text) else text

    def numbers(self, column: int) -> Array:
        """A column as floats, with NaN for missing cells."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
            return cells.astype(float)
        if not any(isinstance(cell, str) and "_" in cell for cell in cells):  # Python reads 1_0 as 10
            try:
                return np.array(cells, dtype=float)
            except (TypeError, ValueError):
                pass
        return np.array([self.number(column, row) for row in range(len(self))])

    def number(self, column: int, row: int) -> float:
        """One cell as a float, or NaN if it is missing."""
        text = self.cell(column, row)
        if not text:
            return np.nan
        if not re.fullmatch(rf"{NUMBER}|[+-]?inf", text := re.sub(r"(?<=\d)[dD](?=[+-]?\d)", "e", text)):
            name = self.names[column] or f"column {column + 1}"
            hint = " A comma here could mark decimals or thousands: write a decimal point." * ("," in text)
            raise InputError(f"{self.place(row)}: {name} is {self.text(column, row)!r}, not a number.{hint}")
        return float(text)

    @cached_property
    def _decimal_commas(self) -> bool:
        """True only if some number has a comma that cannot mark thousands, and none has a point."""
        certain = False
        for cells in self.columns:
            for cell in cells if isinstance(cells, list) else ():
                text = plain_text(cell) if isinstance(cell, str) else ""
                if re.fullmatch(r"[-+±/<>\s\d.,eE]+", text):
                    if re.search(r"\.\d", text):
                        return False
                    numbers = re.findall(r"\d+(?:,\d+)+", text)
                    certain |= any(n.count(",") == 1 and not _GROUPED_THOUSANDS.fullmatch(n) for n in numbers)
        return certain


def check_row_count(rows: int, source: str) -> None:
    """Refuse a table that is too long."""
    if rows > MAX_ROWS:
        raise InputError(f"{source}: {rows:,} rows are over the limit of {MAX_ROWS:,}.")
