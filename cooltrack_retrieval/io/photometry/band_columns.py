"""Photometry with one object to a row, where each band names a column."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...model.bands import matching_bands
from ..measured import Measured, refuse_strays
from ..tables import Table, key
from ..tables.headings import ERROR_ROLES, Heading
from .entries import Entry, band_label, entry_of
from .magnitude_systems import StatedSystem

_KIND_WORDS = {"flux": "flux", "abs": "absolute", "absolute": "absolute", "ab": "ab"}
_NOT_THE_BAND = {*_KIND_WORDS, "mag", "magnitude", "vega", "app", "apparent"}


@dataclass(frozen=True)
class BandColumn:
    """One band's columns."""

    band: str
    kind: str
    measured: Measured

    @property
    def quantity(self) -> str:
        return "flux" if self.kind == "flux" else "mag"

    def entry(self, row: int, stated: StatedSystem) -> tuple[Entry, list[str]]:
        """With any warnings of what the table's comments made of it."""
        table = self.measured.table
        place = f"{table.place(row)}, column {table.names[self.measured.value]}"
        entry = entry_of(self.measured, row, place, self.band, self.kind)
        words = {word.lower() for word in table.headings[self.measured.value].words}
        entry = replace(entry, system=entry.system or "Vega") if "vega" in words else entry
        return stated.applied(entry, bool(words & {"app", "apparent"}))


def _band_words(heading: Heading) -> list[str]:
    return band_label("_".join(word for word in heading.words if word.lower() not in _NOT_THE_BAND)).split("_")


def _identity(heading: Heading) -> frozenset[str]:
    return frozenset(word.lower() for word in _band_words(heading) if word)


def _kind(heading: Heading) -> str | None:
    words = [word.lower() for word in heading.words]
    return next((kind for word, kind in _KIND_WORDS.items() if word in words), "mag" if "mag" in words else None)


def band_columns(table: Table, known: Iterable[str]) -> list[BandColumn]:
    """Each band's value, with the columns that share its name or stand right behind it."""
    known, headings = list(known), table.headings
    exact = {key(name): name for name in known}
    bands = {}
    for index, heading in enumerate(headings):
        band = " ".join(_band_words(heading))
        looks_like_one = re.search(r"\w/\w+\.\w", table.names[index]) or _kind(heading) == "mag"
        if key(table.names[index]) in exact:  # a user's filter may be called anything
            bands[index] = exact[key(table.names[index])]
        elif heading.role == "value" and band and (key(band) in exact or matching_bands(band, known) or looks_like_one):
            bands[index] = exact.get(key(band), band)
    owned: dict[int, list[int]] = {index: [] for index in bands}
    for index, heading in enumerate(headings):
        if index not in bands and heading.role not in ("value", "remark"):
            for owner in _owners(table, index, bands, known):
                owned[owner].append(index)
    return [
        BandColumn(band, _kind(headings[index]) or "mag", Measured.of(table, index, owned[index]))
        for index, band in bands.items()
    ]


def _owners(table: Table, index: int, bands: dict[int, str], known: list[str]) -> list[int]:
    """The bands that a column of errors, flags, units or systems belongs to."""
    headings, heading, words = table.headings, table.headings[index], _identity(table.headings[index])
    if not words and heading.role in ("system", "unit"):
        # `system` may also be the star system's name.
        cells = [table.cell(index, row).lower() for row in range(min(len(table), 100))]
        states_it = heading.role == "unit" or any(cell.startswith(("ab", "vega", "st")) for cell in cells)
        return list(bands) if states_it and not any(re.match(r"ab \w{3}", cell) for cell in cells) else []
    before = next((at for at in range(index - 1, -1, -1) if headings[at].role == "value"), None)
    named = [at for at in bands if words and words == _identity(headings[at])]
    if len(named) > 1:  # as with F444W_mag and F444W_flux
        alike = [at for at in named if _kind(headings[at]) == _kind(heading)]
        named = alike if len(alike) == 1 else [at for at in named if at == before]
        refuse_strays(table, [] if named else [index], "one of several columns of its band")
    if named:
        return named
    if any(other.role == "value" and _identity(other) == words for other in headings) and words:
        return []
    if before in bands and words <= _identity(headings[before]) and (words or heading.role in ERROR_ROLES):
        return [before]
    if not words and heading.role in ("limit", "detected") and len(bands) == 1:
        return list(bands)
    if heading.role in (*ERROR_ROLES, "limit", "detected"):
        meant = matching_bands(" ".join(words), known) if words else []
        if same := [at for at, band in bands.items() if meant and matching_bands(band, known) == meant]:
            return same[:1]
        for at, band in bands.items():
            if _identity(headings[at]) < words or (not words and heading.role not in ERROR_ROLES):
                refuse_strays(table, [index], band)
    return []
