"""Finds the measurements in a photometry table: one band to a row, or one object to a row."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, suggestion
from ..forward.bands import matching_bands
from ..tables import Table, key, read_table
from ..tables.table import plain_text

NAME_COLUMNS = ("name", "object", "target", "shortname", "source", "designation", "id")
_BAND_COLUMNS = "band bands filter filters passband bandpass filtername filterid bandname filt"
_KINDS = {
    "mag": "mag mags magnitude magnitudes phot photometry appmag apparentmag apparentmagnitude vegamag magvega value",
    "absolute": "absmag absolutemag absolutemagnitude magabs mabs",
    "ab": "abmag magab ab",
    "flux": "flux fluxdensity fnu flam flambda",
    "contrast": "contrast dmag deltamag δmag magdiff δm deltam",
    "ratio": "fluxratio contrastratio ratio",
}
_HOST = "hostmag starmag maghost magstar host star stellarmag primarymag"
_ERROR = r"(?:errors?|err|uncertainty|unc|sigma|sig|std|e)"
_PLUS, _MINUS = r"(?:plus|upper|up|high|hi|pos|p)", r"(?:minus|lower|down|low|lo|neg|m)"
_FLUX_UNIT = r"(?i)[_ ]([munµ]?jy|wm2um)(?=$|[_ ])"
_OTHERS = {
    "limit": "limit nsigma limitsigma upperlimit islimit ulim lmag",
    "system": "system magsys magsystem photsystem",
    "unit": "unit units fluxunit",
    "instrument": "instrument",
}


@dataclass(frozen=True)
class Entry:
    """One measurement, as its cells' plain text. ``kind`` is a key of `_KINDS`."""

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


def read_entries(source: Any, known: Iterable[str], name: str | None = None) -> tuple[list[Entry], list[str]]:
    """The entries of a file, a table, or a mapping from band to value; and notes on what was not used."""
    if isinstance(source, Mapping) and not any(key(str(column)) in _BAND_COLUMNS.split() for column in source):
        return [_from_pair(str(band), value) for band, value in source.items()], []
    table = read_table(source)
    if not any(table.names):
        raise InputError(
            f"{table.source} has no header. Put a line such as 'band,mag,error' or 'band,flux (mJy),error' first, "
            "and name each band. A table of wavelengths is a spectrum: use --spectrum."
        )
    if table.find(_BAND_COLUMNS.split()) is not None:
        entries, used = _long(table, name)
    else:
        columns = band_columns(table, known)
        if not columns:
            raise InputError(
                f"{table.source} has no column 'band', and none named after a band. "
                f"Its columns are {', '.join(table.names[:30])}; a plain file has band, mag and error."
            )
        rows, naming = _rows_of(table, name)
        if len(rows) > 1:
            raise InputError(
                f"{table.source} holds {len(rows)} objects. Choose one with --name, or use `cooltrack survey`."
            )
        entries = list(wide_entries(table, columns, rows[0]))
        used = {naming, *(index for column in columns for index in column.values())}
    unused = [label for index, label in enumerate(table.names) if index not in used and label]
    shown = ", ".join(unused[:20]) + f" and {len(unused) - 20} more" * (len(unused) > 20)
    return entries, [f"Columns not used: {shown}."] if unused else []


def _from_pair(band: str, value: Any) -> Entry:
    parts = value if isinstance(value, list | tuple) else [value]
    if not 1 <= len(parts) <= 3:
        raise InputError(f"photometry {band!r}: give '14.11 +- 0.21', (value, error) or (value, plus, minus).")
    units = [str(getattr(part, "unit", "")) for part in parts]
    cells = [plain_text(str(getattr(part, "value", part))) for part in parts]
    errors = dict(zip(("error",) if len(cells) == 2 else ("plus", "minus"), cells[1:], strict=False))
    return Entry(f"photometry {band!r}", band, "mag", cells[0], unit=units[0], error_unit=units[-1], **errors)


def name_column(table: Table) -> int | None:
    """The column that names the objects."""
    found = (table.find([spelling]) for spelling in NAME_COLUMNS)
    designations = (index for index, name in enumerate(table.names) if "designation" in key(name))
    return next((index for index in found if index is not None), next(designations, None))


def _rows_of(table: Table, name: str | None) -> tuple[list[int], int | None]:
    """The rows of the object called ``name``; all rows, if the table is of one object or names none."""
    column, rows = name_column(table), list(range(len(table)))
    names = [table.text(column, row) for row in rows] if column is not None else []
    if name is None or len(set(names)) <= 1:
        return rows, column
    rows = [row for row in rows if "".join(names[row].split()).casefold() == "".join(name.split()).casefold()]
    if not rows:
        raise InputError(f"{table.source} has no object called {name!r}.{suggestion(name, names[:5000])}")
    return rows, column


def _long(table: Table, name: str | None) -> tuple[list[Entry], set[int | None]]:
    names, units = [], list(table.units)
    for index, label in enumerate(table.names):
        if suffix := re.search(_FLUX_UNIT, label):
            label, units[index] = label.replace(suffix[0], ""), units[index] or suffix[1].replace("jy", "Jy")
        # Journals' tables tell the upper error from the lower by letter case, or by a sign.
        label = re.sub(r"^E_", "eplus_", label) if "e" + label[1:] in table.names else label
        names.append(key(label.replace("+", "plus").removesuffix("-") + "minus" * label.endswith("-")))

    def find(pattern: str) -> int | None:
        found = [index for index, label in enumerate(names) if re.fullmatch(pattern.replace(" ", "|"), label)]
        if len(found) > 1:
            raise InputError(f"{table.source}: {' and '.join(table.names[i] for i in found)} mean the same. Keep one.")
        return found[0] if found else None

    def errors_of(stem: str) -> dict[str, int | None]:
        sides = {"error": "", "plus": _PLUS, "minus": _MINUS}
        either = "{stem}{e}{side}|{stem}{side}{e}|{e}{side}{stem}|{e}{stem}{side}|{side}{e}{stem}"
        return {part: find(either.format(stem=stem, e=_ERROR, side=side)) for part, side in sides.items()}

    values = {kind: at for kind, spellings in _KINDS.items() if (at := find(spellings)) is not None}
    if not values:
        raise InputError(f"{table.source} has no column mag, flux or contrast; it has {', '.join(table.names[:30])}.")
    plain_errors = errors_of("")
    errors = {kind: errors_of(f"(?:{_KINDS[kind].replace(' ', '|')})") for kind in _KINDS}
    if "mag" not in values:  # as in: abs_mag, mag_err
        plain_errors = {part: errors["mag"][part] if index is None else index for part, index in plain_errors.items()}
    shared = {part: find(spellings) for part, spellings in _OTHERS.items()}
    shared |= {"host": find(_HOST), "host_error": errors_of(f"(?:{_HOST.replace(' ', '|')})")["error"]}
    band = find(_BAND_COLUMNS)
    assert band is not None
    naming = table.find(["name", "object", "target"])
    rows = _rows_of(table, name)[0] if naming is not None else list(range(len(table)))
    if naming is not None and len({table.text(naming, row) for row in rows} - {""}) > 1:
        raise InputError(f"{table.source} holds several objects. Choose one with --name.")

    entries, used = [], {band, naming, *shared.values()}
    for row in rows:
        kind = next((kind for kind, index in values.items() if table.cell(index, row)), next(iter(values)))
        own = errors[kind] if any(index is not None for index in errors[kind].values()) else plain_errors
        cells = {part: table.cell(index, row) for part, index in (own | shared).items() if index is not None}
        unit = cells.pop("unit", "") or units[values[kind]]
        error_unit = next((units[index] for index in own.values() if index is not None), "")
        label, instrument = plain_text(table.text(band, row)), cells.pop("instrument", "")
        label = label if "/" in label else f"{instrument} {label}".strip()
        if label or table.cell(values[kind], row):
            entries.append(
                Entry(
                    table.place(row),
                    label,
                    kind,
                    table.cell(values[kind], row),
                    unit=unit,
                    error_unit=error_unit,
                    **cells,
                )
            )
        used |= {values[kind], *own.values()}
    return entries, used


def _words(label: str) -> list[str]:
    label = re.sub(r"(?i)(?<=[a-z\d])(err|mag)(?![a-z])", r"_\1", re.sub(_FLUX_UNIT, "", label))
    return [word for word in re.split(r"[\s_]+", label) if word]


def _band_of(label: str) -> str:
    return " ".join(word for word in _words(label) if word.lower() not in ("mag", "flux", "abs", "ab", "vega"))


def _error_stem(label: str) -> str | None:
    """The rest of an error column's name, or None for another column."""
    words = _words(label)
    rest = [word for word in words if not re.fullmatch(f"{_ERROR}|{_PLUS[:-3]})|{_MINUS[:-3]})", word, re.IGNORECASE)]
    stem = re.sub(r"(^|(?<=[./]))e(?=[A-Z\d]|ch\d)", "", " ".join(rest))
    return _band_of(stem) if stem != " ".join(words) else None


def band_columns(table: Table, known: Iterable[str]) -> list[dict[str, int]]:
    """For each band of a table with one object to a row: the columns of its value and errors."""
    known, stems = list(known), [_error_stem(label) for label in table.names]
    found = []
    for index, label in enumerate(table.names):
        band = _band_of(label)
        looks_like_one = re.search(r"\w/\w+\.\w", label) or "mag" in map(str.lower, _words(label))
        if stems[index] is not None or not band or not (matching_bands(band, known) or looks_like_one):
            continue
        columns = {"value": index}
        for other, stem in enumerate(stems):
            beside = index < other <= index + 2 and stems[index + 1] is not None
            own = set(band.lower().split())
            if stem is not None and (own == set(stem.lower().split()) or (beside and own >= set(stem.lower().split()))):
                words = "|".join(_words(table.names[other]))
                upper = re.search(rf"(?i)\b{_PLUS[:-3]})\b", words) or (
                    words.startswith("E|") and f"e{table.names[other][1:]}" in table.names
                )
                part = "plus" if upper else "minus" if re.search(rf"(?i)\b{_MINUS[:-3]})\b", words) else "error"
                columns.setdefault(part, other)
        found.append(columns)
    return found


def wide_entries(table: Table, columns: list[dict[str, int]], row: int) -> Iterator[Entry]:
    """The entries of one object."""
    for column in columns:
        label = table.names[column["value"]]
        words, suffix = [word.lower() for word in _words(label)], re.search(_FLUX_UNIT, label)
        kind = next(
            (kind for word, kind in (("flux", "flux"), ("abs", "absolute"), ("ab", "ab")) if word in words), "mag"
        )
        unit = table.units[column["value"]] or (suffix[1].replace("jy", "Jy") if suffix else "")
        error_unit = next((table.units[index] for part, index in column.items() if part != "value"), "")
        cells = {part: table.cell(index, row) for part, index in column.items()}
        yield Entry(
            f"{table.place(row)}, column {label}", _band_of(label), kind, unit=unit, error_unit=error_unit, **cells
        )
