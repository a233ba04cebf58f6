"""Reads a catalogue with one object to a row, as the options of a fit for each object."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

from ..errors import InputError, split_notes
from ..options import OPTIONS
from ..units import unit_of
from .photometry.entries import Entry, MagnitudeComments, entry_in_row
from .photometry.layouts import band_columns, with_irsa_bands
from .plausibility import is_placeholder_magnitude
from .tables import ColumnError, Table, key, read_table
from .tables.cells import NUMBER, is_placeholder, split_error
from .tables.column_names import is_synonym
from .tables.columns import (
    ColumnGroup,
    apply_comment_units,
    name_blank_error_columns,
    name_column,
    refuse_unknown_columns,
    rename_columns,
    suggesting_flag,
)
from .tables.headings import ERROR_ROLES
from .tables.unit_names import merge_units, same_unit, split_scale, split_sigmas, standard_spelling, unit_named


def read_detection_limits(source: object, columns: object = None) -> dict[str, str | None]:
    """Read each object's detection limit.

    Parameters
    ----------
    source : object
        A file or table with the columns name, limit and perhaps band.
    columns : object, optional
        What the columns hold, in any form that `rename_columns` takes.

    Returns
    -------
    dict[str, str or None]
        Each object's limit by its name: log10 L/Lsun, ``BAND = MAG`` in apparent Vega magnitudes, or None.
    """
    with suggesting_flag("--columns", "name=Star, limit=3"):
        table = rename_columns(read_table(source), columns)
        names, column, band = (
            name_column(table),
            table.column_for("detection_limits.limit"),
            table.column_for("detection_limits.band"),
        )
        if names is None or column is None:
            raise ColumnError(f"{table.source} needs the columns name and limit; it has {table.labels()}.")
    stated = MagnitudeComments.of(table)
    if stated.is_ab or stated.is_absolute or re.search(r"(?i)\bab|jy", table.units[column]):
        raise InputError(f"{table.source}: give its limits as apparent Vega magnitudes, or as log L.")
    limits: dict[str, str | None] = {}
    for row in range(len(table)):
        limit = table.cell(column, row)
        if re.fullmatch(NUMBER, limit) and is_placeholder_magnitude(float(limit)):
            raise InputError(f"{table.place(row)}: the limit {limit} is a placeholder. Leave the cell empty for none.")
        if band is not None and table.cell(band, row) and re.fullmatch(NUMBER, limit):
            limit = f"{table.text(band, row)} = {limit}"
        limits[table.text(names, row)] = limit or None
    if len(limits) < len(table):
        raise InputError(f"{table.source} names an object twice.")
    return limits


_QUANTITIES = [name for name, option in OPTIONS.items() if option.columns]
# Beside photometry, a column such as log_lbol_lsun or mass_msun is mostly a result derived from it.
_OFTEN_DERIVED = ("mass", "log_l", "radius", "t_eff")
_DATA = ("log_l", "radius", "t_eff")
_FLAG = ("--columns", "age (Gyr)=t, MKO J=Jmag, MKO J err=7")
# Above these values, in our units, a number such as 999 or 9999 is a placeholder and cannot be real.
_GREATEST = {"age": 2e4, "delay": 9e3, "parallax": 900.0, "distance": 9e3, "t_eff": 9e3, "t_irr": 9e3, "log_l": 0.0}
_GREATEST |= dict.fromkeys(("mass", "total_mass", "m_sin_i", "semimajor_axis", "separation", "inclination"), 900.0)
_SPREAD = r"[pq]?(0?5|16|84|95|25|975)(th)?|range|bounds?|ci|[lu]|(young|old)(est)?"
_MOST_ROWS_NOTED = 100_000
_LOG_L_UNITS = r"(dex|log|log10)?(l(bol)?)?(l|lsun|lsol|sollum)?"


class Catalogue:
    """A table with one object to a row, whose columns of bands, quantities and errors have been identified.

    Parameters
    ----------
    table : Table
        The table.
    known_bands : Iterable[str]
        The full names of all the bands that a column may be named after.
    columns : object
        What the columns hold, in any form that `rename_columns` takes.
    instead : Iterable[str]
        For a table of stars or unseen planets, the quantities to read instead of data, such as "host_mag".

    Attributes
    ----------
    band_names : list[str]
        The names of the columns of photometry.
    quantities : list[str]
        The options that other columns give.
    unused : list[str]
        The labels of the remaining columns.
    notes : list[str]
        What was left out or assumed.
    """

    def __init__(
        self, table: Table, known_bands: Iterable[str], columns: object = None, instead: Iterable[str] = ()
    ) -> None:
        """``columns`` gives columns other names, as `rename_columns` takes them.

        A table of what has not been seen has no data, and may have the quantities ``instead``.
        """
        known, instead = list(known_bands), list(instead)
        wanted = [name for name in _QUANTITIES if not (instead and name in _DATA)] + instead
        with suggesting_flag(*_FLAG):
            table = table.with_best_header(
                lambda it: bool(band_columns(it, known) or _quantities_in(it, wanted, False))
            )
            table = name_blank_error_columns(with_irsa_bands(rename_columns(table, columns)))
            bands = [] if instead else band_columns(table, known)
            quantities = _quantities_in(table, wanted, bool(bands))
            self.table = table = apply_comment_units(table, [*bands, *quantities.values()])
            self._name_column, self._bands = name_column(table), [] if instead else band_columns(table, known)
            self._quantities, self._comments = _quantities_in(table, wanted, bool(bands)), MagnitudeComments.of(table)
            if not (instead or self._bands or set(_DATA) & set(self._quantities)):
                raise ColumnError(
                    f"{table.source} has no column of data: none is named after a band, log_l, radius or t_eff."
                )
        values = [index for group in (*self._bands, *self._quantities.values()) for index in group.columns]
        used = {self._name_column, *values}
        self.unused = [table.label(index) for index in range(len(table.names)) if index not in used]
        self.quantities = list(self._quantities)
        self.band_names = [table.names[band.value] for band in self._bands]
        self.notes = split_notes(table.notes)[0]  # the warnings have been issued
        self.notes += table.footnotes(values, range(min(len(table), _MOST_ROWS_NOTED))) + self._comment_notes()
        for name, group in self._quantities.items():
            if "min" in group.parts:
                self.notes.append(f"Where a row has a least and a greatest {name}, its prior is uniform between them.")
            self.notes += _placeholder_notes(group)

    def _comment_notes(self) -> list[str]:
        """Return the warnings that the table's comments raise, judged by each band's first magnitude."""
        messages = []
        for band in self._bands if self.table.comments else ():
            row = next((row for row in range(len(self.table)) if band.cell("value", row)), 0)
            with suppress(InputError):  # that row will say why
                messages += self._entry(band, row)[1]
        return list(dict.fromkeys(messages))

    def _entry(self, band: ColumnGroup, row: int) -> tuple[Entry, list[str]]:
        return self._comments.apply(entry_in_row(band, row, band.band), band)

    def name(self, row: int) -> str:
        """Return the name of a row's object, or "row N" if the table has no names."""
        return f"row {row + 1}" if self._name_column is None else self.table.text(self._name_column, row)

    def options(self, row: int) -> dict[str, object]:
        """Return a row's options for a fit: quantities as text, and "photometry" as entries. Empty cells give none."""
        with suggesting_flag(*_FLAG):
            texts = {name: _notation(group, row) for name, group in self._quantities.items()}
            entries = [entry for band in self._bands if (entry := self._entry(band, row)[0]).value]
        options: dict[str, object] = {name: text for name, text in texts.items() if text}
        if "parallax" in options:
            options.pop("distance", None)
        return options | ({"photometry": entries} if entries else {})


def _quantities_in(table: Table, wanted: Iterable[str], has_bands: bool) -> dict[str, ColumnGroup]:
    found = {name: _columns_of(table, name, not has_bands or name not in _OFTEN_DERIVED) for name in wanted}
    return {name: group for name, group in found.items() if group}


def _is_placeholder_cell(name: str, text: str, error: str) -> bool:
    """Return whether a cell is a placeholder. A parallax of 99.9 is real, unless its error is a placeholder too."""
    if not (found := re.fullmatch(rf"({NUMBER})(?:\s*(?:±|\+/?-)\s*({NUMBER}))?", text)):
        return False
    value, error = float(found[1]), found[2] or error
    if not is_placeholder(value) or (name == "log_l" and abs(value) < 9.95):
        return False
    has_no_error = re.fullmatch(NUMBER, error) is not None and bool(is_placeholder(float(error)))
    return value < 0 or value > _GREATEST.get(name, 90.0) or (has_no_error and float(error) >= value)


def _placeholder_notes(group: ColumnGroup) -> list[str]:
    name, left_out, kept = group.kind, dict[str, int](), dict[str, int]()
    for row in range(min(len(group.table), _MOST_ROWS_NOTED)):
        text, error = group.cell("value", row), group.cell("error", row)
        if _is_placeholder_cell(name, text, error):
            left_out[text] = left_out.get(text, 0) + 1
        elif re.fullmatch(r"99\.99+|999+(\.9*|\.0*)?", text) and not error:
            kept[text] = kept.get(text, 0) + 1
    return [f"The {name} {text} is a placeholder: {_rows(n)} read as having none." for text, n in left_out.items()] + [
        f"The {name} {text} looks like a placeholder, but {_rows(n)} read as having it." for text, n in kept.items()
    ]


def _rows(count: int) -> str:
    return "1 row was" if count == 1 else f"{count} rows were"


def _columns_of(table: Table, name: str, loosely: bool) -> ColumnGroup | None:
    """Return a quantity's group of columns, or None. If ``loosely``, the name may include a unit, as ``mass_msun``."""
    meaning, headings = f"catalogue.{name}", table.headings
    related = [at for at, heading in enumerate(headings) if is_synonym(heading.stem, meaning)]
    value = table.single_column(
        [at for at in table.matching(meaning) if loosely or is_synonym(table.names[at], meaning)]
    )
    if chosen := [at for at in related if at in table.chosen and headings[at].role == "value"]:
        value = table.single_column(chosen)
    if value is None and loosely and name == "log_l":
        value = table.column_for("catalogue.log_l_in_full")
    if value is None and name == "age":  # only a range
        value = table.single_column([at for at in related if headings[at].role == "min"])
    if value is None:
        return None
    stem = headings[value].stem
    belonging = [at for at, it in enumerate(headings) if (at in related or it.stem == stem) and it.role != "value"]
    for at in range(value + 1, len(headings)):  # a bare `error` right behind it
        if headings[at].stem or headings[at].role not in ERROR_ROLES:
            break
        belonging.append(at)
    group = ColumnGroup.of(table, value, belonging, name)
    strays = [at for role, at in group.parts.items() if role in ("system", "detected")]
    if ("min" in group.parts) != ("max" in group.parts):
        strays += [group.parts["min" if "min" in group.parts else "max"]]
    own = {key(word) for word in headings[value].words}
    values = {heading.stem for heading in headings if heading.role == "value"}
    for at, heading in enumerate(headings):
        # age_err_68 seems to belong to age, but teff_evo_err belongs to teff_evo.
        longer = own < set(map(key, heading.words)) and heading.stem not in values
        is_ratio = "over" in heading.words  # Gaia's parallax_over_error
        if at not in group.columns and longer and heading.role in (*ERROR_ROLES, "limit") and not is_ratio:
            strays.append(at)
        # age_16 and age_range would leave a bare age fixed.
        rest = key("".join(word for word in heading.words if key(word) not in own))
        if own < set(map(key, heading.words)) and re.fullmatch(_SPREAD, rest) and not group.parts and name == "age":
            strays.append(at)
    refuse_unknown_columns(table, strays, table.label(value))
    return group


def _notation(group: ColumnGroup, row: int) -> str:
    """Return a row's value with its errors, limit and unit, as a user would type it."""
    name = group.kind
    place = f"{group.table.place(row)}, column {group.table.names[group.value]}"
    header_unit = "" if re.fullmatch(r"[a-j]", group.unit) else group.unit  # "Age (a)" has a footnote
    unit = merge_units(header_unit, group.cell("unit", row), place)
    text, low, high = (group.cell(role, row) for role in ("value", "min", "max"))
    text, low, high = (
        "" if _is_placeholder_cell(name, it, group.cell("error", row)) else it for it in (text, low, high)
    )
    if low or high:
        units = [group.table.headings[group.parts[role]].unit or unit for role in ("min", "max")]
        if not (low and high and same_unit(*units)):
            raise InputError(f"{place}: a range needs both its ends, in one unit.")
        text, unit = low if low == high else f"uniform({low}, {high})", units[0]
    elif name == "age" and (span := re.fullmatch(r"([\d.]+)\s*(?:-+|to)\s*([\d.]+)(\s*[a-zA-Z]*)", text)):
        text = f"uniform({span[1]}, {span[2]}){span[3]}"
    elif limit := group.limit(row):
        text = _with_limit(text, limit, group, place)
    elif re.fullmatch(NUMBER, text):
        text += _errors(group, row, unit or unit_of(name), place)
    elif re.match(r"[-+.\d]", text) and (group.cell("error", row) or any(group.sides(row))):
        raise InputError(f"{place}: {text!r} is no plain number, so its error cannot have a column of its own.")
    return _with_unit(text, unit, name, place) if unit and re.search(r"[\d)]$", text) else text


def _with_limit(text: str, limit: str, group: ColumnGroup, place: str) -> str:
    label = group.table.label(group.parts.get("limit", group.value)).lower()
    side = "<" if re.search(r"up|ul", label) else ">" if "low" in label else limit
    if limit not in ("<", ">", "yes") and not text and side in ("<", ">"):  # the column holds the limit itself
        return f"{side} {limit}"
    side = side if limit == "yes" else limit
    if side not in ("<", ">"):
        raise InputError(f"{place}: its limit flag must be < or >, not {limit!r}.")
    return f"{side} {text.lstrip(side)}" if text else ""


def _errors(group: ColumnGroup, row: int, unit: str, place: str) -> str:
    """Return a row's errors as text in the value's unit, such as `` +30 -20``."""
    (error, *sides), (plus, minus) = split_error(group.cell("error", row)), group.sides(row)
    if any(sides):
        plus, minus = sides
    if bool(plus) != bool(minus) and not (plus and error):
        raise InputError(f"{place}: only one of the two errors is given. Give both.")
    texts = [plus, (minus or error).removeprefix("-")] if plus else [error] if error else []
    second = group.cell("systematic", row) or "0"
    if bad := [text for text in (*texts, second) if not re.fullmatch(NUMBER, text)]:
        raise InputError(f"{place}: the error {bad[0]!r} is not a number.")
    value = abs(float(group.cell("value", row)))
    if bad := [it for it in texts if is_placeholder(float(it)) and (float(it) < 0 or float(it) > max(value, 9.9))]:
        raise InputError(f"{place}: the error {bad[0]} is a placeholder. Give the error, or leave the value out too.")
    if not texts and float(second):
        texts = ["0"]
    sigmas, error_unit = split_sigmas(group.error_unit)
    factor = 1.0
    if error_unit.lower() in ("%", "percent") and not re.match("dex|log", unit):
        factor = 0.01 * value
    elif error_unit not in ("", "dex") and not same_unit(error_unit, unit) and key(error_unit) != key(group.unit):
        try:
            factor = float(unit_named(error_unit).to(unit_named(unit)))
        except (ValueError, TypeError):
            raise InputError(f"{place}: its error is in {error_unit}, which does not convert to {unit}.") from None
    errors = [math.copysign(math.hypot(float(it), float(second)), float(it)) * factor / (sigmas or 1) for it in texts]
    return ["", " +- {:.12g}", " +{:.12g} -{:.12g}"][len(errors)].format(*errors)


def _with_unit(text: str, unit: str, name: str, place: str) -> str:
    scale, rest = split_scale(unit)
    if name == "log_l" and scale == 1 and re.fullmatch(_LOG_L_UNITS, key(rest)):
        return text
    if name == "metallicity" and key(unit) in ("dex", "dexsun", "sun"):
        return text
    if rest.startswith("dex") and not unit_of(name).startswith("dex"):
        raise InputError(f"{place}: {name} must be given as itself, not as a logarithm.")
    if scale != 1:
        text = re.sub(
            r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", lambda it: f"{float(it[0]) * scale:.12g}", text
        )
    return f"{text} {standard_spelling(rest)}".strip()
