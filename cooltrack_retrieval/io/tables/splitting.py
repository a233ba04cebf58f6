"""Splits lines into cells: at a delimiter, at blanks, or by their position on the page."""

import csv
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...errors import InputError
from .cells import is_value

Line = tuple[int, str]
Row = tuple[int, list[str]]

_NEEDS_CARE = re.compile(r"""[^\w\s.,:/+-]|\+/?-|\s[+x]|\u00a0""")
# A quoted text, or a word with the brackets that follow it.
_WORD = re.compile(r'"[^"]*"(?!\S)|(?:\s*\((?:[^()]|\([^()]*\))*\)|\s*\[[^][]*\]|\S)+')
_BRACKETED = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^][]*\]|\S+")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$')
_CLOSED_CELL = re.compile(r'(?:^|(?<=[,;\t|]))\s*"(?:[^"]|"")*"(?!")')
_LONGEST_CELL = 200  # lines
_MOST_ALIGNED_CHARACTERS = 50_000_000


def records(lines: list[str]) -> Iterator[Line]:
    """Each line with its number; a line that ends inside a quoted cell takes in those that close it."""
    index = 0
    while index < len(lines):
        line, taken = lines[index], 1
        if '"' in line and not line.lstrip().startswith(("#", "%", "!")) and _ends_in_quotes(line):
            ends = range(index + 2, min(index + _LONGEST_CELL, len(lines)) + 1)
            end = next((end for end in ends if not _ends_in_quotes("\n".join(lines[index:end]))), None)
            # An arcsecond or ditto mark opens no cell: it stands alone, or nothing closes it.
            if end and not re.search(r'(?:^|[,;\t|])\s*"\s*(?:[,;\t|]|$)', line):
                line, taken = "\n".join(lines[index:end]), end - index
        yield index + 1, line
        index += taken


def _ends_in_quotes(line: str) -> bool:
    return bool(_OPEN_QUOTE.search(_CLOSED_CELL.sub("", line)))


def split(line: str, delimiter: str) -> list[str]:
    """One record's cells. The delimiter " " stands for any run of blanks."""
    if delimiter == " ":
        return _split_at_blanks(line) if _NEEDS_CARE.search(line) else line.split()
    if '"' in line and not _ends_in_quotes(line):
        return [
            cell.strip()
            for cell in next(csv.reader([line.replace("\n", " ")], delimiter=delimiter, skipinitialspace=True))
        ]
    return [cell.strip() for cell in line.split(delimiter)]


def _split_at_blanks(line: str) -> list[str]:
    # A value with its error, a limit, and a name with its unit are each one cell.
    line = re.sub(r"\s*(±|\$?\\pm\$?|\+/-|\+-|[x×](?=\s*10\^))\s*", r"\1", line.replace("\u00a0", " ")).strip()
    line = re.sub(r"([<>]) (?=[-\d.])", r"\1", line)
    if line.startswith(("(", "[")) or re.match(r"-+\s+[(\[]", line):  # a row of units
        return _BRACKETED.findall(line)
    cells: list[str] = []
    for cell in _WORD.findall(line):
        cells += re.split(r"\s+(?=\(.*±|\[Fe/H|\[M/H)", cell.strip())  # these brackets open a cell of their own
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]


def without_trailing_blanks(cells: list[str]) -> list[str]:
    """The cells up to the last that is filled."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_blank_table(header: str | None, lines: Sequence[Line], source: str) -> tuple[list[list[str]], list[str]]:
    """The cells of a table with no delimiter, the header's first, and notes. All rows come out equally long.

    A blank cell, or a blank inside a name, shifts the words of a row. Then only the columns' positions can tell.
    """
    texts = [line for _, line in lines] if header is None else [header, *(line for _, line in lines)]
    rows = [split(text, " ") for text in texts]
    width = len(rows[0]) if header is not None else max(map(len, rows))
    if all(len(cells) == width for cells in rows):
        # A blank cell and a name of two words can cancel.
        placed = _by_position(texts, 2) if header is not None and "  " in header else None
        return (placed if placed and len(placed[0]) == width else rows), []
    spaced = [re.split(r"\s{2,}|\t", text.strip()) for text in texts]
    if len({len(cells) for cells in spaced}) == 1 and len(spaced[0]) > 1 and _one_value_each(spaced):
        return spaced, []
    if header is not None and (placed := _by_position(texts, 1) or _by_position(texts, 2)):
        return placed, []
    short = []
    for (number, line), cells in zip(lines, rows[len(rows) - len(lines) :], strict=True):
        words = next((index for index, cell in enumerate(cells) if is_value(cell)), 0)
        if header is not None and words > 1 and len(cells) - words == width - 1:  # a name of several words
            cells[:words] = [" ".join(cells[:words])]
        elif header is not None and len(cells) == width - 1 and _lacks_only_the_last(line, rows[0][-1]):
            cells.append("")
            short.append(number)
        elif len(cells) != width:
            raise InputError(
                f"{source}, line {number}: {len(cells)} cells under {width} columns. "
                "Quote text that holds a blank, and write - for a missing value."
            )
    return rows, [f"Taken to have no {rows[0][-1]}, being one cell short: {line_list(short)}."] if short else []


def line_list(numbers: Sequence[int]) -> str:
    """Some lines' numbers, for a note."""
    more = f" and {len(numbers) - 5} more" if len(numbers) > 5 else ""
    return f"{'lines' if len(numbers) > 1 else 'line'} {', '.join(map(str, numbers[:5]))}{more}"


def _lacks_only_the_last(line: str, last_name: str) -> bool:
    """Whether the last column is one that is often empty, and the row has no gap where another could be."""
    optional = r"(?i)lim|sigma|flag|note|ref|comment|remark" + ("|err|unc" if re.search(r"[<>±]|\+/?-", line) else "")
    return bool(re.search(optional, last_name)) and "  " not in line.strip()


def _one_value_each(rows: list[list[str]]) -> bool:
    """Whether no cell has swallowed its neighbour's number."""
    for cell in (cell for cells in rows for cell in cells if " " in cell):
        words = split(cell, " ")
        if len(words) > 1 and all(map(is_value, words)) and not re.search(r"\s\+.*\s-", cell):
            return False
    return True


def _by_position(texts: list[str], gutter: int) -> list[list[str]] | None:
    """The cells between gutters: runs of so many positions that are blank in every line, the header's too."""
    texts = [text.expandtabs().replace("\u00a0", " ") for text in texts]
    length = max(map(len, texts))
    if length * len(texts) > _MOST_ALIGNED_CHARACTERS:
        return None
    codes = np.array([text.ljust(length) for text in texts]).view(np.uint32).reshape(len(texts), length)
    inked = "".join(np.where((codes != ord(" ")).any(axis=0), "x", " "))
    spans: list[tuple[int, int]] = []
    for run in re.finditer(rf"x(?: {{0,{gutter - 1}}}x)*", inked):
        start, end = run.span()
        lone = not texts[0][start:end].strip() or not any(text[start:end].strip() for text in texts[1:])
        if spans and lone and start - spans[-1][1] == 1:  # the second word of a name
            start = spans.pop()[0]
        spans.append((start, end))
    rows = [[text[start:end].strip().strip('"') for start, end in spans] for text in texts]
    # Only row numbers stand under no name. Several words under several names are columns that ran together.
    named = all(rows[0][1:]) and len(spans) > 1
    crowded = any(
        len(split(name, " ")) > 1 and any(len(split(cells[at], " ")) > 1 for cells in rows[1:])
        for at, name in enumerate(rows[0])
    )
    return rows if named and not crowded and _one_value_each(rows[1:]) else None
