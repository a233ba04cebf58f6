"""Columns as a user names them, so that no table is refused for its header alone."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from ...errors import InputError, unknown
from .headings import Role, split_unit
from .table import ColumnError, Table
from .unit_names import split_scale

_LEAVE_OUT = ("none", "-", "")
_ROLE_WORDS: dict[Role, str] = {"plus": "err plus", "minus": "err minus", "systematic": "sys err", "remark": "note"}


@contextmanager
def naming(flag: str, example: str) -> Iterator[None]:
    """Tell of the flag in any refusal that other names for the columns would mend."""
    try:
        yield
    except ColumnError as error:
        raise InputError(
            f"{error} To say what the columns hold, use {flag}, as in '{example}'; 'none=COLUMN' leaves one out."
        ) from None


def renamed(table: Table, given: object) -> Table:
    """With the names of ``"flux (mJy)=F2, error=3, none=flag"``, or of a list of one name for each column.

    A column's errors and flags follow it to its new name. Its unit stays, unless the new name has one.
    """
    if given is None:
        return table
    new = _new_names(table, given)
    names, units = list(table.names), list(table.units)
    dropped = {column for column, name in new.items() if name.lower() in _LEAVE_OUT}
    for column in set(new) - dropped:
        old, (name, unit) = table.headings[column], split_unit(new[column])
        if unit and old.unit and not split_scale(old.unit)[1] and split_scale(unit)[0] == 1:
            unit = f"{old.unit} {unit}"  # the header's scale still holds
        names[column], units[column] = name, unit or (old.unit if _states_no_unit(name) else "")
        for at, other in enumerate(table.headings):
            if at not in new and old.role == "value" != other.role and old.stem and other.stem == old.stem:
                names[at], units[at] = f"{name} {_ROLE_WORDS.get(other.role, other.role)}", other.unit
    said = [f"{table.label(column)} as {name}" for column, name in new.items() if column not in dropped]
    notes = [f"Read, as asked: {', '.join(said)}."] if said else []
    chosen = frozenset(new) - dropped
    named = replace(table, names=names, units=units, chosen=chosen, commented_header=False, other_headers=[])
    return replace(named, notes=table.notes + notes).without(dropped)


def _states_no_unit(name: str) -> bool:
    """``age_Gyr`` states one without brackets."""
    return not Table("", [name], [""], [[""]]).headings[0].unit


def _new_names(table: Table, given: object) -> dict[int, str]:
    if isinstance(given, Mapping):
        pairs = [(str(name), str(column)) for name, column in given.items()]
    elif isinstance(given, str | list | tuple):
        texts = [given] if isinstance(given, str) else map(str, given)
        parts = [part.strip() for text in texts for part in re.split(r",(?![^()]*\))", text)]
        if not any("=" in part for part in parts):
            if len(parts) != len(table.names):
                raise InputError(
                    f"{table.source} has {len(table.names)} columns, and {len(parts)} names were given. "
                    "Name them all, or write NAME=COLUMN for some."
                )
            return dict(enumerate(parts))
        if bare := [part for part in parts if part and "=" not in part]:
            raise InputError(f"Which column of {table.source} is {bare[0]!r}? Write NAME=COLUMN.")
        pairs = [(part.partition("=")[0].strip(), part.partition("=")[2].strip()) for part in parts if part]
    else:
        raise InputError(f"Name columns as in 'flux=SIGNAL, error=3', not as {given!r}.")
    new: dict[int, str] = {}
    for name, text in pairs:
        if (column := table.called(text)) is None:
            known = [table.label(at) for at in range(len(table.names))]
            if table.called(name) is not None:
                raise InputError(
                    f"{table.source} has no column {text!r}. The file's own name goes last: '{text}={name}'."
                )
            raise unknown(f"column of {table.source}", text, known)
        if column in new:
            raise InputError(f"{table.source}: {table.label(column)} is named twice, as {new[column]} and {name}.")
        new[column] = name
    return new
