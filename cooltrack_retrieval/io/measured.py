"""A column of values with the columns that belong to it: its errors, its limit flag, its unit."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from .tables import ColumnError, Table
from .tables.cells import NUMBER
from .tables.headings import ERROR_ROLES, Role
from .tables.stated_units import with_stated_units
from .tables.unit_names import same_unit

YES = ("true", "yes", "y", "t", "1", "1.0")
NO = ("", "false", "no", "n", "f", "0", "0.0", "=", "det", "detection", "detected")
LIMIT_WORDS = re.compile(r"(?i)u|ul|l|lim|ulim|uplim|nd|(upper[-_ ]?)?limit|upper|non[-_ ]?det(ection)?|not detected")


@dataclass(frozen=True)
class Measured:
    """``value`` is a column's index, and ``parts`` holds the index of each column that belongs to it."""

    table: Table
    value: int
    parts: Mapping[Role, int]

    @classmethod
    def of(cls, table: Table, value: int, belonging: Iterable[int]) -> "Measured":
        """Sort the columns that belong to ``value`` by their roles. Two of one role are refused."""
        by_role: dict[Role, list[int]] = {}
        for index in belonging:
            if (role := table.headings[index].role) not in ("value", "remark"):
                by_role.setdefault(role, []).append(index)
        parts = {role: at for role, columns in by_role.items() if (at := table.only(columns)) is not None}
        if {"plus", "minus"} & set(parts) and {"upper", "lower"} & set(parts):
            raise ColumnError(f"{table.source}: {table.labels(parts.values())} give two sets of errors. Keep one.")
        if "upper" in parts and not {"lower", "minus"} & set(parts):  # an upper error, or an upper limit?
            refuse_strays(table, [parts["upper"]], table.label(value))
        return cls(table, value, parts)

    @property
    def columns(self) -> set[int]:
        return {self.value, *self.parts.values()}

    @property
    def unit(self) -> str:
        return self.table.headings[self.value].unit

    @property
    def error_unit(self) -> str:
        """The unit that the errors' headers state, or nothing."""
        columns = [self.parts[role] for role in ERROR_ROLES if role in self.parts]
        units = [self.table.headings[index].unit or self.unit for index in columns]
        if not all(same_unit(unit, units[0]) for unit in units):
            raise InputError(f"{self.table.source}: {self.table.labels(columns)} must be in one unit.")
        return next((unit for index in columns if (unit := self.table.headings[index].unit)), "")

    def cell(self, role: Role, row: int) -> str:
        """The plain text of one part, or nothing."""
        index = self.value if role == "value" else self.parts.get(role)
        return "" if index is None else self.table.cell(index, row)

    def sides(self, row: int) -> tuple[str, str]:
        """The upper and the lower error."""
        upper, lower, value = (self.cell(role, row) for role in ("upper", "lower", "value"))
        high, low, middle = (float(text) if re.fullmatch(NUMBER, text) else math.nan for text in (upper, lower, value))
        if low <= middle <= high and not low < 0 < middle:
            names = self.table.labels([self.parts["lower"], self.parts["upper"]])
            raise ColumnError(
                f"{self.table.place(row)}: are {names} errors or bounds? "
                "Give errors, in columns that end in _err_minus and _err_plus."
            )
        return self.cell("plus", row) or upper, self.cell("minus", row) or lower

    def limit(self, row: int) -> str:
        """Nothing for a detection; else "<", ">", "yes", or the cell as it stands, which should be a number."""
        if self.cell("detected", row) and self._is_no("detected", row):
            return self.cell("limit", row) or "yes"
        flag = self.cell("flag", row)
        if flag in ("<", ">") or (len(flag) > 1 and LIMIT_WORDS.fullmatch(flag)):
            return flag if flag in ("<", ">") else "yes"
        if flag.lower() in (*YES, "u", "l") and not self.cell("limit", row):
            raise ColumnError(
                f"{self.table.place(row)}: {self.table.label(self.parts['flag'])} is {flag}. If that marks a "
                "non-detection, call the column upper_limit; if not, call it note."
            )
        text = self.cell("limit", row).lower().replace("≥", ">").replace("≤", "<")
        if text in NO:
            return ""
        if text in ("1", "1.0") and self.counts_sigmas:
            return text
        return "yes" if text in YES or LIMIT_WORDS.fullmatch(text) else text.removesuffix("=")

    @property
    def counts_sigmas(self) -> bool:
        """Whether a 1 in the limit column is the n of n sigma, and not a mere yes."""
        index = self.parts["limit"]
        name = self.table.label(index).lower()
        if "sig" in name or "σ" in name:
            return True
        cells = {self.table.cell(index, row) for row in range(len(self.table))} - {""}
        numbers = {float(cell) if re.fullmatch(NUMBER, cell) else math.nan for cell in cells}
        return name == "limit" and numbers != {0, 1}

    def _is_no(self, role: Role, row: int) -> bool:
        text = self.cell(role, row).lower()
        if text in (*YES, "det", "detection", "detected"):
            return False
        if text in NO or LIMIT_WORDS.fullmatch(text):
            return True
        label = self.table.label(self.parts[role])
        raise InputError(f"{self.table.place(row)}: {label} must be yes or no, not {text!r}.")


def with_comments_applied(table: Table, quantities: Iterable[tuple[Measured, str]]) -> Table:
    """With the units that its comments give to these values, and to their errors."""
    kinds, quantities = dict[int, str](), list(quantities)
    # A column called W1 or value holds magnitudes, unless nothing but a comment on fluxes says what it holds.
    says_mag = "mag" in " ".join(table.comments).lower() or any(quantity == "flux" for _, quantity in quantities)
    for measured, quantity in quantities:
        if quantity == "mag" and not says_mag and "mag" not in table.label(measured.value).lower():
            quantity = "flux"
        if "unit" not in measured.parts:
            bounds = [index for role, index in measured.parts.items() if role in ("min", "max")]
            kinds |= dict.fromkeys([measured.value, *bounds], quantity)
        kinds |= {index: "error" for role, index in measured.parts.items() if role in ERROR_ROLES}
    return with_stated_units(table, kinds)


def with_unnamed_errors(table: Table) -> Table:
    """A spreadsheet merges one heading over a value and its error, which leaves the error with no name."""
    unnamed = [re.fullmatch(r"(?i)(unnamed:? ?\d+)?", name) is not None for name in table.names] + [False]
    with_errors = {heading.stem for heading in table.headings if heading.role in ERROR_ROLES}
    names, found = list(table.names), []
    for at in range(1, len(names)):
        value = table.headings[at - 1]
        if not unnamed[at] or unnamed[at - 1] or unnamed[at + 1] or value.role != "value":
            continue
        if {"", value.stem} & with_errors:
            continue
        try:
            values, errors = table.numbers(at - 1), table.numbers(at)
        except InputError:
            values = errors = np.array([np.nan])
        known = np.isfinite(values + errors)
        if known.any() and 0 < np.median(errors[known]) < 0.5 * np.median(abs(values[known])):
            names[at] = f"{'_'.join(value.words)} err"
            found.append(at - 1)
    note = f"The column with no name behind each of these was read as its error: {table.labels(found)}."
    return replace(table, names=names, notes=[*table.notes, note]) if found else table


def refuse_strays(table: Table, strays: Iterable[int], owner: str) -> None:
    """Stop at an unused column that looks as if it belongs to a used one."""
    if (index := next(iter(strays), None)) is not None:
        raise ColumnError(
            f"{table.source}: the column {table.label(index)} seems to belong to {owner}, but its meaning is not known."
        )
