"""Column names that stand in the comments above a table, among captions and remarks."""

import re

from .cells import is_value
from .headings import split_unit
from .splitting import split, without_trailing_blanks
from .unit_names import is_units_row

Header = tuple[list[str], list[str]]  # the names, and the row of units under them

# Words that tell a header from a title or a remark.
_COLUMN_WORD = re.compile(
    r"(?i)(?<![a-z])(band|filter|mag|flux|e?flux|err|sigma|unc|name|object|sep|rho|contr|dmag|delta|wave|wl|lambda"
    r"|trans|throughput|mass|age|plx|parallax|teff|radius|weight|dist|arcsec|sensitiv|pix|limit|noise)"
)
_SENTENCE = re.compile(r"(?i)(?<!\S)(the|is|are|was|were|for|from|with|this|these|our|we|by|see|than)(?!\S)|:\s|://")
_STATEMENT = re.compile(r"(?i)(?<!\S)(is|are|was|were|function of)(?!\S)|\bunits?:$")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_LONGEST_NAME = 6  # words
# At wide gaps; at dashes; and behind each unit or comma, as in "wavelength (um) flux(Jy), flux error(Jy)".
_GAPS = (r"\s+-\s+", r"\s{2,}", r"(?<=[)\]])[\s,;]*(?=[^\W\d])|\s*[,;]\s*(?![^()]*\))")


def header_merit(cells: list[str]) -> int:
    """How many cells hold a word that columns are called by."""
    return sum(bool(_COLUMN_WORD.search(cell)) for cell in cells)


def is_prose(cell: str) -> bool:
    """Whether a cell is part of a sentence, and no column's name."""
    name = split_unit(cell)[0]
    return len(name.split()) > _LONGEST_NAME or bool(_SENTENCE.search(name))


def headers_in(comments: list[str], delimiter: str, width: int) -> list[Header]:
    """Every reading of the comments as the names of ``width`` columns, the likeliest first."""
    found: list[Header] = []
    latest = 0  # where the readings of the last comment that had any begin
    for comment in comments:
        readings = _readings(comment, delimiter, width)
        if readings and found and is_units_row(readings[0]):
            found[latest:] = [(names, readings[0]) for names, _ in found[latest:]]
        elif readings := [cells for cells in readings if not any(map(is_value, cells))]:
            latest = len(found)
            found += [(cells, []) for cells in reversed(readings)]
    found = [header for header in reversed(found) if not _is_a_caption(header[0])]
    found.sort(key=lambda header: 2 * sum(map(is_prose, header[0])) - header_merit(header[0]))
    return _listed(comments, width) + found


def _is_a_caption(cells: list[str]) -> bool:
    names = [split_unit(cell)[0] for cell in cells]
    return any(len(name.split()) > _LONGEST_NAME or _STATEMENT.search(name) for name in names)


def _readings(comment: str, delimiter: str, width: int) -> list[list[str]]:
    comment = re.sub(r"(?i)^\s*(columns?|cols|fields|format|units)\s*[:=]", "", comment)
    ways = [split(comment, it) for it in (delimiter, ",", "\t", ";", "|")]
    ways += [re.split(gap, comment.strip()) for gap in _GAPS] + [split(comment, " ")]
    ways = [cells if len(cells) == width else without_trailing_blanks(cells) for cells in ways]
    return [list(cells) for cells in dict.fromkeys(tuple(cells) for cells in ways if len(cells) == width)]


def _listed(comments: list[str], width: int) -> list[Header]:
    """One column to a line, as in "Column 2: flux (Jy)" or "Second column: flux (Jy)"."""
    numbers, names = [], []
    for text in comments:
        for number, ordinal in enumerate(_ORDINALS, start=1):
            text = re.sub(rf"(?i)^\s*(?:{ordinal}|{number}(?:st|nd|rd|th)) col(?:umn)?\b", str(number), text)
        if found := re.fullmatch(r"(?i)\s*(?:col(?:umn)?\.?\s*)?\(?(\d+)\s*[-:.)=]?\s+(.*[a-z]{2}.*)", text):
            numbers.append(int(found[1]))
            names.append(found[2].rstrip(",; "))
    return [(names, [])] if numbers == list(range(1, width + 1)) else []
