"""Which rows of a table are of which object."""

import re

from ..errors import InputError, suggestion
from .tables import Table, key
from .tables.cells import is_missing, plain_text
from .tables.sources import doubt

_NAMES = ("name", "object", "target", "shortname", "source", "designation", "id")
_MORE_NAMES = (
    r"planet|companion|component|comp|body|obj|star|system|(obj|object|target|planet|pl|star|source|main)(name|id)"
)
# In a table with one band to a row, these as often hold a reference or a row's number.
_DOUBTFUL = ("source", "id", "system")
_DITTO = ('"', "''", "″", "〃", "ditto")


def name_column(table: Table) -> int | None:
    """The column that names the objects of a table with one to a row."""
    found = [index for spelling in _NAMES if (index := table.find([spelling])) is not None]
    found += [index for index, name in enumerate(table.names) if "designation" in key(name)]
    found += [index for index in _naming(table) if key(table.names[index]) != "system"]
    return found[0] if found else None


def _naming(table: Table) -> list[int]:
    keys = map(key, table.names)
    return [index for index, name in enumerate(keys) if name in _NAMES or re.fullmatch(_MORE_NAMES, name)]


def _same(first: str, second: str) -> bool:
    return "".join(plain_text(first).split()).casefold() == "".join(plain_text(second).split()).casefold()


def _no_such_object(table: Table, name: str, names: list[str]) -> InputError:
    known = list(dict.fromkeys(names[:5000]))
    hint = suggestion(name, known) or f" It has {', '.join(known[:10])}{' and more' if known[10:] else ''}."
    return InputError(f"{table.source} has no object called {name!r}.{hint}")


def only_row(table: Table, name: str | None) -> int:
    """The row of the object called ``name``, in a table with one object to a row."""
    rows, column = list(range(len(table))), name_column(table)
    if name is not None and len(rows) > 1 and column is not None:
        names = [table.text(column, row) for row in rows]
        rows = [row for row in rows if _same(names[row], name)]
        if not rows:
            raise _no_such_object(table, name, names)
        if len(rows) > 1:
            raise InputError(f"{table.source} has {len(rows)} rows of {name!r}. Keep one, or give one band to a row.")
    if len(rows) > 1:
        raise InputError(
            f"{table.source} holds {len(rows)} objects. Choose one with --name, or use `cooltrack survey`."
        )
    return rows[0]


def rows_of(table: Table, name: str | None, bands: list[str], used: set[int]) -> tuple[list[int], set[int], list[str]]:
    """In a table with one band to a row: the object's rows, the columns that name it, and notes."""
    rows, notes = list(range(len(table))), list[str]()
    naming = [index for index in _naming(table) if index not in used]
    if len(set(bands)) < len(bands):
        naming += [at for at in range(len(table.names)) if at not in (*used, *naming) and _holds_planets(table, at)]
    doubtful = [index for index in naming if key(table.names[index]) in _DOUBTFUL]
    if name is not None:
        # Any column that holds the name names the objects, whatever it is called.
        others = [index for index in range(len(table.names)) if index not in used and index not in naming]
        holding = [at for at in others + doubtful if any(_same(table.text(at, row), name) for row in rows)]
        naming, doubtful = naming + [at for at in holding if at in others], [at for at in doubtful if at not in holding]
    names = {index: _filled_down(table, index) for index in naming if index not in doubtful}
    several = [cells for cells in names.values() if len(set(cells)) > 1]
    if several and name is not None:
        joined = [" ".join(cells[row] for cells in names.values()) for row in rows]
        rows = [row for row in rows if any(_same(cells[row], name) for cells in (*several, joined))]
        if not rows:
            raise _no_such_object(table, name, joined)
    if len(objects := list(dict.fromkeys(" ".join(cells[row] for cells in several) for row in rows))) > 1:
        raise InputError(f"{table.source} holds several objects: {', '.join(objects[:10])}. Choose one with --name.")
    for index in doubtful:
        pairs = {(bands[row], table.text(index, row)) for row in rows}
        if len(pairs) > len({band for band, _ in pairs}):
            if name is not None and key(table.names[index]) == "id" and not table.is_numeric(index):
                raise _no_such_object(table, name, [table.text(index, row) for row in rows])
            label = table.label(index)
            notes.append(doubt(f"Rows that differ in {label} were taken as one object. If not, choose with --name."))
    return rows, set(names), notes


def _holds_planets(table: Table, column: int) -> bool:
    """Whether a column, whatever it is called, holds several names that end in a planet's letter."""
    cells = {table.text(column, row) for row in range(len(table))} - {"", *_DITTO}
    lettered = all(re.fullmatch(r"(.*[\s\d])?[b-h]|.* [B-D]", cell) for cell in cells)
    return len(cells) > 1 and lettered and table.headings[column].role == "value"


def _filled_down(table: Table, column: int) -> list[str]:
    """A paper names an object in the first of its rows only."""
    cells = [table.text(column, row) for row in range(len(table))]
    cells = ["" if is_missing(plain_text(cell)) or cell in _DITTO else cell for cell in cells]
    if not cells[0] and len(set(cells)) > 2:
        raise InputError(f"{table.place(0)}: the object has no name, and the table holds several. Name it.")
    last = next(filter(None, cells), "")
    for row, cell in enumerate(cells):
        cells[row] = last = cell or last
    return cells
