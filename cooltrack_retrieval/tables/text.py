"""Decodes text files, and finds the delimiter and the header of a text table."""

import codecs
import csv
import gzip
import re
import warnings
import zlib
from collections.abc import Iterator

from ..errors import InputError
from ..files import MAX_TEXT_BYTES, MEGABYTE, PathLike, existing_file
from .table import NUMBER, Table, check_row_count, is_missing, plain_text, split_unit

Row = tuple[int, list[str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 60
_VALUE = re.compile(rf"[<>≥≤]?=?\s*{NUMBER}(?:[-+±/^_,.\s\d]|[eE][-+\d])*")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|mag|[mun]?jy|mas|pc|[mg]yr|k|[uµ]m|nm|arcsec|-*", re.IGNORECASE)


def read_text(path: PathLike) -> str:
    """A file's text, with plain line ends: UTF-8, -16 or -32, or else Windows-1252; perhaps gzipped."""
    file = existing_file(path, MAX_TEXT_BYTES)
    raw = file.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(file) as stream:
                raw = stream.read(MAX_TEXT_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{file}: a damaged gzip file ({error}).") from None
        if len(raw) > MAX_TEXT_BYTES:
            raise InputError(f"{file}: unpacks to more than the limit of {MAX_TEXT_BYTES // MEGABYTE} MB.")
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not marked and raw[:2].count(0) == 1:
        marked = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in marked or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if encoding == "cp1252" and re.search(r"[À-ÄÆ-ÖØ-äæ-öø-ÿ]", text):
            # Numbers and symbols are the same in every Windows code page, but letters are not.
            warnings.warn(f"{file} is not UTF-8. Its letters were read as Windows-1252: check any names.", stacklevel=2)
        text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
        if not text.strip():
            raise InputError(f"{file}: the file is empty.")
        return text
    raise InputError(f"{file} is not a text file. Save a spreadsheet as CSV, in UTF-8.")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # A value with its error, a limit, and a name with its unit are each one cell.
        line = re.sub(r"\s*(±|\$?\\pm\$?|\+/-|\+-)\s*", r"\1", line.replace("\u00a0", " "))
        line = re.sub(r"\s+(?=[(\[])", "", re.sub(r"([<>])\s+", r"\1", line)) if line.strip()[:1] not in "([" else line
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if delimiter == "|":
        line = line.strip().removeprefix("|").removesuffix("|")
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _rows(lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        cells = _split(line, delimiter)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _value_count(cells: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(plain_text(cell))) for cell in cells)


def _header_index(rows: list[Row]) -> int | None:
    """The last row of words before the first row of values below it."""
    found = None
    for index, (_, cells) in enumerate(rows[:_SAMPLE_LINES]):
        has_values = _value_count(cells) > 0
        filled = [cell for cell in cells if cell]
        if found is not None and has_values and len(cells) <= len(rows[found][1]):
            break
        words = not has_values and not any(is_missing(plain_text(cell)) for cell in filled)
        if words and (found is None or len(filled) > 1) and not _is_units_row(rows, index, found):
            found = index if len(filled) > 1 or all(len(row[1]) == 1 for row in rows) else found
    return found


def _is_units_row(rows: list[Row], index: int, header: int | None) -> bool:
    return header == index - 1 and all(_UNIT_CELL.fullmatch(plain_text(cell)) for cell in rows[index][1])


def _delimiter(lines: list[tuple[int, str]]) -> str:
    """The delimiter that finds values in the most rows; of equals, one with a header, then the rarest in text."""
    samples = {delimiter: list(_rows(lines[:_SAMPLE_LINES], delimiter)) for delimiter in _DELIMITERS}

    def merit(delimiter: str) -> int:
        return sum(len(cells) > 1 and _value_count(cells) > 0 for _, cells in samples[delimiter])

    def has_header(delimiter: str) -> bool:
        rows = samples[delimiter]
        header = _header_index(rows)
        return header is not None and all(len(cells) <= len(rows[header][1]) for _, cells in rows[header:])

    best = max(_DELIMITERS, key=lambda delimiter: (merit(delimiter), has_header(delimiter)))
    if best == "," and merit(" ") == merit(","):
        # Spaces between cells with decimal commas; only then does a header have no comma.
        first = lines[0][1]
        decimal = all(re.fullmatch(r"(?:[^,]|(?<=\d),(?=\d))*", line) for _, line in lines[:_SAMPLE_LINES])
        return " " if decimal and ("," not in first or _value_count(first.split()) > 1) else ","
    return best


def _commented_header(comments: list[str], delimiter: str, width: int) -> list[str]:
    for comment in reversed(comments):
        cells = _split(comment, delimiter)
        if len(cells) == width and not _value_count(cells):
            return cells
    return [""] * width


def parse_text(text: str, source: str, numeric_header: bool = False) -> Table:
    """A delimited, whitespace or boxed table. ``numeric_header`` makes the first wide row the header."""
    check_row_count(text.count("\n") - _SAMPLE_LINES, source)
    lines: list[tuple[int, str]] = []
    comments, declared = [], None
    for number, line in enumerate(text.split("\n"), start=1):
        bare = line.strip()
        if re.fullmatch(r'"?sep=."?', line, re.IGNORECASE) and not lines:
            declared = line.strip('"')[4]
        elif bare.lstrip('"').startswith(("#", "%", "!")) and not _SPREADSHEET_ERROR.match(bare):
            comments.append(bare.strip('"').lstrip("#%!"))
        elif bare and not re.fullmatch(r"[-+=|:\s]{5,}", bare):
            lines.append((number, line))
    if not lines:
        raise InputError(f"{source}: the table has no rows of data.")
    try:
        delimiter = declared or _delimiter(lines)
        rows = list(_rows(lines, delimiter))
    except csv.Error as error:
        raise InputError(f"{source}: {error}.") from None
    if not rows:
        raise InputError(f"{source}: the table has no rows of data.")

    header = _header_index(rows)
    if numeric_header:
        header = next((index for index, row in enumerate(rows) if _value_count(row[1]) > 3), 0)
    if header is None:
        first = next((index for index, row in enumerate(rows) if _value_count(row[1]) * 2 >= len(row[1])), 0)
        above, body = rows[:first], rows[first:]
        labels = _commented_header(comments, delimiter, max(len(cells) for _, cells in body))
    else:
        above, labels, body = rows[:header], rows[header][1], rows[header + 1 :]
    for number, cells in above:
        if len(cells) == len(labels) and 2 * _value_count(cells) >= len(cells) > 2:
            raise InputError(f"{source}, line {number}: values stand above the header. Put the header first.")
    names, units = (list(part) for part in zip(*map(split_unit, labels), strict=True))
    if header is not None and body and _is_units_row(rows, header + 1, header):
        for index, cell in enumerate(body.pop(0)[1][: len(units)]):
            units[index] = units[index] or plain_text(cell).strip("()[]")

    for number, cells in body:
        if len(cells) > len(names) or (delimiter == " " and len(cells) < len(names) - 1):
            raise InputError(
                f"{source}, line {number}: {len(cells)} cells under {len(names)} columns. "
                "Quote text that holds the delimiter, and write - for a missing value."
            )
    columns = [[cells[index] if index < len(cells) else "" for _, cells in body] for index in range(len(names))]
    return Table(source, names, units, columns, [number for number, _ in body], comments)
