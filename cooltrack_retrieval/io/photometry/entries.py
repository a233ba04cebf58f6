"""One photometric measurement as text, before anything is known of its band."""

import re
from dataclasses import dataclass

from ...errors import InputError
from ..measured import Measured, refuse_strays
from ..tables.cells import NUMBER, plain_text, standard_notation
from ..tables.unit_names import both_units, split_sigmas


@dataclass(frozen=True)
class Entry:
    """One measurement, as its cells' plain text.

    ``kind`` is "mag", "absolute", "ab", "flux", "contrast" or "ratio". ``systematic`` is a second error.
    """

    place: str
    band: str
    kind: str
    value: str
    error: str = ""
    plus: str = ""
    minus: str = ""
    limit: str = ""
    unit: str = ""
    error_unit: str = ""
    system: str = ""
    host: str = ""
    host_error: str = ""
    systematic: str = ""


def entry_of(measured: Measured, row: int, place: str, band: str, kind: str) -> Entry:
    """The entry that a column and those that belong to it hold in one row."""
    table, value, limit = measured.table, measured.cell("value", row), measured.limit(row)
    refuse_strays(table, [measured.parts[role] for role in ("min", "max") if role in measured.parts], band)
    if limit and "limit" in measured.parts:
        heading, name = table.headings[measured.parts["limit"]], table.names[measured.parts["limit"]].lower()
        sigmas, limit_unit = split_sigmas(heading.unit)
        # A column of limits may hold the faintest magnitude or flux itself, in the rows that have no value.
        is_number = not value and re.fullmatch(NUMBER, limit)
        if is_number and (name not in ("limit", "nsigma") if kind == "flux" else float(limit) > 10):
            both_units(limit_unit, measured.unit, place)
            value, limit = limit, "yes"
        if limit == "yes" and kind in ("flux", "ratio") and "low" in name:
            limit = ">"
        limit = f"{sigmas:g}" if sigmas and limit == "yes" else limit
    plus, minus = measured.sides(row)
    return Entry(
        place,
        band,
        kind,
        value,
        measured.cell("error", row),
        plus,
        minus,
        limit,
        unit=both_units(measured.unit, measured.cell("unit", row), place),
        error_unit=measured.error_unit,
        system=measured.cell("system", row),
        systematic=measured.cell("systematic", row),
    )


def entry_from_pair(band: str, value: object) -> Entry:
    """From text, (value, error) or (value, plus, minus), of numbers or quantities."""
    parts = value if isinstance(value, list | tuple) else [value]
    if not 1 <= len(parts) <= 3:
        raise InputError(f"photometry {band!r}: give '14.11 +- 0.21', (value, error) or (value, plus, minus).")
    units = [str(getattr(part, "unit", "")) for part in parts]
    if len(set(units[1:])) > 1:
        raise InputError(f"photometry {band!r}: its two errors must be in one unit.")
    cells = [standard_notation(plain_text(str(getattr(part, "value", part)))) for part in parts]
    errors = dict(zip(("error",) if len(cells) == 2 else ("plus", "minus"), cells[1:], strict=False))
    error_unit = units[-1] if errors else ""
    return Entry(f"photometry {band!r}", band, "mag", cells[0], unit=units[0], error_unit=error_unit, **errors)


def band_label(text: str) -> str:
    """A band's name without its typesetting: ``$K_{\\rm s}$`` is Ks."""
    label = re.sub(r"(?<![A-Za-z])([KLMY])_ ?([sp])\b", r"\1\2", plain_text(text))
    label = re.sub(r"(?<=\w):(?=\w)", " ", label)  # VizieR's WISE:W1
    return re.sub(r"(\^[a-z]|\s*\([a-f]\)|\^?[*†‡]+|[- ]band|\s*\([\d.]+\s*(µm|um|microns?)\))$", "", label)
