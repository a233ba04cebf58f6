"""A catalogue with one object to a row, as the options of one fit for each."""

import re
from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from ..tables import Table
from .photometry_layouts import band_columns, name_column, wide_entries

_QUANTITIES = {
    "parallax": "parallax plx plxmas parallaxmas plxformula",
    "distance": "distance dist distpc distancepc",
    "age": "age agemyr agegyr",
    "mass": "mass massmjup",
    "s0": "s0",
    "log_l": "logl loglbol",
    "radius": "radius",
    "t_eff": "teff",
    "a_v": "av",
    "metallicity": "metallicity",
    "t_irr": "tirr",
    "delay": "delay",
}


def _error_spellings(spellings: str) -> list[str]:
    stems = spellings.split()
    forms = ("{}err", "{}error", "e{}", "err{}", "{}unc", "{}sigma")
    return [form.format(stem) for form in forms for stem in stems] + ["plxerrformula"] * ("plx" in stems)


class Catalogue:
    """Knows which columns hold bands, quantities and their errors."""

    def __init__(self, table: Table, known_bands: Iterable[str]) -> None:
        self.table, self._naming, self._bands = table, name_column(table), band_columns(table, known_bands)
        found = {
            name: (table.find(words.split()), table.find(_error_spellings(words)))
            for name, words in _QUANTITIES.items()
        }
        self._quantities = {name: (value, error) for name, (value, error) in found.items() if value is not None}
        used = {
            self._naming,
            *(i for pair in self._quantities.values() for i in pair),
            *(i for c in self._bands for i in c.values()),
        }
        self.unused = [name for index, name in enumerate(table.names) if index not in used]
        self.quantities = list(self._quantities)
        self.band_names = [table.names[column["value"]] for column in self._bands]
        if not self._bands and not {"log_l", "radius", "t_eff"} & set(self._quantities):
            raise InputError(
                f"{table.source} has no column of data: none is named after a band, log_l, radius or t_eff."
            )

    def name(self, row: int) -> str:
        return f"row {row + 1}" if self._naming is None else self.table.text(self._naming, row)

    def options(self, row: int) -> dict[str, Any]:
        """One object's options. An empty cell gives none."""
        table, options = self.table, {}
        for name, (value, error) in self._quantities.items():
            if not (text := table.cell(value, row)):
                continue
            if name == "age" and (span := re.fullmatch(r"([\d.]+)\s*-\s*([\d.]+)", text)):
                text = f"uniform({span[1]}, {span[2]})"
            elif error is not None and table.cell(error, row):
                if table.units[error] not in ("", table.units[value]):
                    raise InputError(f"{table.names[error]} and {table.names[value]} are in different units.")
                text += f" +- {table.cell(error, row)}"
            unit = table.units[value] or "Gyr" * table.names[value].lower().endswith("gyr")
            options[name] = f"{text} {unit}" if unit and re.search(r"[\d)]$", text) else text
        if "parallax" in options:
            options.pop("distance", None)
        entries = [entry for entry in wide_entries(table, self._bands, row) if entry.value]
        return options | ({"photometry": entries} if entries else {})
