"""Finds the measurements in a photometry table: one band to a row, or one object to a row."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ...errors import InputError
from ...model.bands import matching_bands
from ..measured import Measured, refuse_strays, with_comments_applied, with_unnamed_errors
from ..objects import name_column, only_row, rows_of
from ..tables import ColumnError, Table, key, read_table
from ..tables.headings import ERROR_ROLES
from ..tables.renaming import naming, renamed
from ..tables.sources import doubt
from ..tables.unit_names import split_sigmas
from .archives import is_vizier_sed, vizier_entries, with_irsa_bands
from .band_columns import band_columns
from .entries import Entry, band_label, entry_from_pair, entry_of
from .magnitude_systems import StatedSystem, as_doubts

MAX_MEASUREMENTS = 2000
_BAND_COLUMNS = [
    "band",
    "bands",
    "filter",
    "filters",
    "passband",
    "bandpass",
    "filtername",
    "filterid",
    "bandname",
    "filt",
]
_PLANET = "[b-e]|p|pl|planet|comp|companion"
# What each kind of value is called. A row with several uses the first.
_KINDS = {
    "mag": rf"(app|apparent|vega)?mag(s|nitudes?)?(app|vega|{_PLANET})?|phot|photometry|value|m(app|{_PLANET})"
    "|(planet|companion)mag",
    "absolute": "abs(olute)?mag(nitude)?|magabs|mabs",
    "ab": "abmag(nitude)?|magab|mab|ab",
    "flux": "(app|apparent)?flux|fluxdensity|f(nu|ν|lam|lambda|λ)",
    "contrast": "contrast(mag)?|(d|delta|δ)mag(nitude)?|magdiff|δm|deltam",
    "ratio": "fluxratio|contrastratio|ratio",
    "host": "(host|star|stellar|primary)mag(nitude)?|m(ag)?(host|star)|host|star",
}
_LINEAR = ("flux", "ratio")
_PETITRADTRANS = ["band", "w_low", "w_high", "flux", "error"]
_UNAPPLIED = re.compile(r"(?i)weights?|wt|scale|factor|multiplier|exponent|zp|zeropoint|offset")
_STATES_A_LIMIT = re.compile(
    r"(?i)^[<>]$|^(ul|limit)$|upper[-_ ]?limit|non-?detection|not detected|σ limit|sigma limit"
)


def read_entries(
    source: object, known: Iterable[str], name: str | None = None, columns: object = None
) -> tuple[list[Entry], list[str]]:
    """The entries of a file, a table, or a mapping from band to value; and notes on what was not used.

    ``columns`` gives columns other names, as `renamed` takes them.
    """
    if isinstance(source, Mapping) and columns is None and not any(key(str(it)) in _BAND_COLUMNS for it in source):
        return [entry_from_pair(str(band), value) for band, value in source.items()], []
    known = list(known)
    with naming("--photometry-columns", "band=Filter, flux (mJy)=F, error=3"):
        table = read_table(source).headed_so_that(lambda it: _has_bands(it, known))
        table = with_unnamed_errors(with_irsa_bands(renamed(table, columns)))
        if is_vizier_sed(table):
            return vizier_entries(table, known)
        table = _with_band_column(table, known)
        if not any(table.names):
            raise ColumnError(
                f"{table.source} has no header. Put a line such as 'band,mag,error' or 'band,flux (mJy),error' first, "
                "and name each band. A table of wavelengths is a spectrum: use --spectrum."
            )
        if (band := table.find(_BAND_COLUMNS)) is not None:
            return _one_band_to_a_row(table, band, name)
        return _one_object_to_a_row(table, known, name)


def _has_bands(table: Table, known: list[str]) -> bool:
    if (band := table.find(_BAND_COLUMNS)) is not None:
        return bool(_value_columns(table, band))
    return _with_band_column(table, known) is not table or bool(band_columns(table, known))


def _one_object_to_a_row(table: Table, known: list[str], name: str | None) -> tuple[list[Entry], list[str]]:
    table = with_comments_applied(table, [(it.measured, it.quantity) for it in band_columns(table, known)])
    if not (columns := band_columns(table, known)):
        raise ColumnError(
            f"{table.source} has no column 'band', and none named after a band. "
            f"Its columns are {table.labels()}; a plain file has band, mag and error."
        )
    row, stated = only_row(table, name), StatedSystem.of(table)
    read = [column.entry(row, stated) for column in columns]
    used = {index for column in columns for index in column.measured.columns}
    notes = as_doubts([message for _, messages in read for message in messages]) + table.footnotes(used, [row])
    return [entry for entry, _ in read], table.notes + notes + table.unused({name_column(table), *used})


def _with_band_column(table: Table, known: list[str]) -> Table:
    """petitRADTRANS calls the band `name`, and states no unit; its header is only a comment."""
    keys = [key(name) for name in table.names]
    if table.find(_BAND_COLUMNS) is not None or not matching_bands(band_label(table.text(0, 0)), known):
        return table
    if len(keys) == 5 and (keys == ["name", "wlow", "whigh", "flux", "error"] or not any(keys)):
        low, high = table.numbers(1), table.numbers(2)
        if ((low > 0) & (low < high) & (high < 40) & (abs(table.numbers(3)) < 1e-8)).all():
            note = "Read in petitRADTRANS' layout: band, two wavelengths, and a flux and its error in W/m2/um."
            units = ["", "", "", table.units[3] or "W/m2/um", table.units[4]]
            return replace(table, names=_PETITRADTRANS, units=units, notes=[*table.notes, note])
    return replace(table, names=["band", *table.names[1:]]) if keys[0] in ("name", "") and any(keys) else table


def _kind_called(stem: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, stem)), None)


def _value_columns(table: Table, band: int) -> dict[str, Measured]:
    """Each kind of value that the table has, with its errors and flags."""
    headings, found = table.headings, dict[str, list[int]]()
    for index, heading in enumerate(headings):
        kind = _kind_called(heading.stem) if heading.role == "value" and index != band else None
        # Capital M is an absolute magnitude, or a mass; and `star` may hold a name.
        capital = heading.words[:1] == ("M",) and heading.stem not in ("mabs", "mapp", "mab")
        if kind and not capital and (heading.stem not in ("host", "star") or table.is_numeric(index)):
            found.setdefault(kind, []).append(index)
    if len(found.get("flux", ())) > 1 and len({headings[index].unit for index in found["flux"]}) > 1:
        found["flux"] = table.preferred(found["flux"])[:1]  # one flux in two units
    if any(table.chosen & set(columns) for kind, columns in found.items() if kind != "host"):
        found = {kind: columns for kind, columns in found.items() if kind == "host" or table.chosen & set(columns)}
    values = {kind: at for kind in _KINDS if (at := table.only(found.get(kind, ()))) is not None}
    if not set(values) - {"host"}:
        raise ColumnError(f"{table.source} has no column mag, flux or contrast; it has {table.labels()}.")
    own: dict[str, list[int]] = {kind: [] for kind in values}
    for index, heading in enumerate(headings):
        if heading.role not in ("value", "remark"):
            for kind in _owners(table, index, values):
                own[kind].append(index)
    for kind, columns in own.items():
        # An error that is named for its value outranks a bare one, which then belongs to another kind.
        named = [index for index in columns if headings[index].stem and headings[index].role in ERROR_ROLES[:3]]
        bare = [index for index in columns if not headings[index].stem and headings[index].role in ERROR_ROLES[:3]]
        if named and bare and len(values) > 1:
            own[kind] = [index for index in columns if index not in bare]
    return {kind: Measured.of(table, values[kind], columns) for kind, columns in own.items()}


def _owners(table: Table, index: int, values: dict[str, int]) -> list[str]:
    """The kinds of value that a column of errors, flags, units or systems belongs to."""
    headings, heading = table.headings, table.headings[index]
    planets = [kind for kind in values if kind != "host"]
    before = next((at for at in range(index - 1, -1, -1) if headings[at].role == "value"), None)
    twins = [at for at, other in enumerate(headings) if (other.role, other.stem) == (heading.role, heading.stem)]
    if heading.role == "system" and not heading.stem and _names_a_star(table, index):
        return []
    has_own_value = any(other.role == "value" and other.stem == heading.stem for other in headings)
    # As in: abs_mag, mag_err.
    of_any_magnitude = heading.stem in ("mag", "phot") and "mag" not in values and not has_own_value
    if heading.role == "system" or of_any_magnitude:
        return [kind for kind in planets if kind != "flux"]
    if len(twins) > 1 and len({at for at in twins if headings[at - 1].role == "value"}) == len(twins):
        return [kind for kind, at in values.items() if at == before]  # as in: mag, error, flux, error
    if not heading.stem:
        return planets
    if (kind := _kind_called(heading.stem)) in values:
        return [str(kind)]
    if not has_own_value and heading.role in ("error", "plus", "minus", "systematic", "limit", "detected"):
        refuse_strays(table, [index], "the photometry")
    return []


def _names_a_star(table: Table, column: int) -> bool:
    return bool(re.match(r"\w+ \w|\w*\d", table.cell(column, 0))) and "mag" not in table.cell(column, 0).lower()


def _one_band_to_a_row(table: Table, band: int, name: str | None) -> tuple[list[Entry], list[str]]:
    quantities = [(it, "contrast" if kind == "ratio" else kind) for kind, it in _value_columns(table, band).items()]
    table = with_comments_applied(table, quantities)
    kinds, instrument = _value_columns(table, band), table.find(["instrument"])
    host = kinds.pop("host", None)
    labels = [band_label(table.text(band, row)) for row in range(len(table))]
    taken = {band, *(index for measured in (*kinds.values(), host) if measured for index in measured.columns)}
    taken |= set() if instrument is None else {instrument}
    rows, names, notes = rows_of(table, name, labels, taken)
    if len(rows) > 10 * MAX_MEASUREMENTS:
        raise InputError(f"{table.source}: {len(rows):,} rows are over the limit of {MAX_MEASUREMENTS} measurements.")
    others = [index for index in range(len(table.names)) if index not in taken | names]
    refuse_strays(table, [index for index in others if _UNAPPLIED.fullmatch(key(table.names[index]))], "the photometry")

    entries, used, stated, messages = [], {band, instrument, *names}, StatedSystem.of(table), []
    for row in rows:
        kind, label = _kind_in(kinds, row), labels[row]
        if instrument is not None and "/" not in label:
            label = f"{table.cell(instrument, row)} {label}".strip()
        entry = entry_of(kinds[kind], row, table.place(row), label, kind)
        if kind == "contrast" and not entry.unit and table.headings[kinds[kind].value].stem != "contrast":
            entry = replace(entry, unit="mag")  # as its name says
        if host is not None and kind in ("contrast", "ratio"):
            entry, used = _with_host(entry, host, row), used | host.columns
        stem = table.headings[kinds[kind].value].stem
        entry, said = stated.applied(
            replace(entry, system=entry.system or "Vega") if "vega" in stem else entry, "app" in stem
        )
        messages += said
        _check_other_cells(table, others, row, entry)
        entries += [entry] if label or entry.value else []
        used |= kinds[kind].columns
    _check_sections(table, entries)
    notes += as_doubts(messages) + _doubts(table, entries) + table.footnotes(used - {band, instrument, *names}, rows)
    return entries, table.notes + notes + table.unused(used)


def _kind_in(kinds: dict[str, Measured], row: int) -> str:
    """The first kind that a row has; but an error that several share goes with the value that it stands behind."""
    filled = [kind for kind, measured in kinds.items() if measured.cell("value", row)]
    if not filled:
        return next((kind for kind, measured in kinds.items() if measured.cell("limit", row)), next(iter(kinds)))
    error = kinds[filled[0]].parts.get("error")
    for kind in filled[1:]:
        shares = error is not None and kinds[kind].parts.get("error") == error == kinds[kind].value + 1
        if shares and (kind in _LINEAR) != (filled[0] in _LINEAR):
            return kind
    return filled[0]


def _with_host(entry: Entry, host: Measured, row: int) -> Entry:
    plus, minus = host.sides(row)
    unit = split_sigmas(host.unit)[1].lower()
    if unit.replace("mag", "").strip() not in ("", "vega", "ab") or host.error_unit.lower() not in ("", "mag", unit):
        raise InputError(f"{entry.place}: the host's magnitude and its error must be in mag.")
    refuse_strays(host.table, [at for role, at in host.parts.items() if role not in ERROR_ROLES[:5]], "the host")
    text = host.cell("value", row) + (f" +{plus.lstrip('+')} -{minus.lstrip('-')}" if plus or minus else "")
    return replace(entry, host=text, host_error=host.cell("error", row), system="AB" if "ab" in unit else entry.system)


def _check_other_cells(table: Table, others: list[int], row: int, entry: Entry) -> None:
    """A cell in an unused column may still say that the value is not what it seems."""
    for index in others if entry.value else ():
        text, fix = table.text(index, row), ""
        if _STATES_A_LIMIT.search(text) and not entry.limit and not entry.value.startswith(("<", ">")):
            fix = "Write a non-detection as '>17.5', or mark it in a column 'limit'."
        elif re.fullmatch(r"AB|(?i:ab[-_ ]?mag\w*)", text) and entry.kind in ("mag", "absolute") and not entry.system:
            fix = "If that is the magnitude's system, call the column 'system'."
        elif text.lower() in ("abs", "absolute", "contrast", "flux") and entry.kind == "mag" and not entry.unit:
            fix = "Put each kind of value in its own column: mag, abs_mag, contrast or flux."
        if fix:
            raise ColumnError(f"{entry.place}: {table.label(index)} says {text!r}, which would be ignored. {fix}")


def _check_sections(table: Table, entries: list[Entry]) -> None:
    """Headings between the rows may part one object from the next."""
    measured = [entry.band for entry in entries if entry.value]
    headings = [entry.band for entry in entries if not entry.value and entry.band not in measured]
    if len(headings) > 1 and not entries[0].value and len(set(measured)) < len(measured):
        raise InputError(
            f"{table.source} has sections, {' and '.join(headings[:2])}, that repeat a band. "
            "If they are objects, put their names in a column 'name'; if not, remove the headings."
        )


def _doubts(table: Table, entries: list[Entry]) -> list[str]:
    found = []
    magnitudes = [entry for entry in entries if entry.value and entry.kind == "mag"]
    if {entry.system.upper() for entry in magnitudes if not entry.unit} == {"", "AB"}:
        found.append(f"{table.source}: rows with no system were read as Vega, though the others are AB.")
    if {entry.limit for entry in entries} - {""} == {"1"} and not any("sig" in name.lower() for name in table.names):
        found.append(f"{table.source}: a limit of 1 was read as 1 sigma. For a mere flag, call the column upper_limit.")
    return [doubt(message) for message in found]
