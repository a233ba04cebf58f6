"""A companion's photometry: as it was read, and as the bands of one model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...forward.catalogue import find_band, known_bands
from ...forward.light.bands import Band, Filter, matching_bands
from ...forward.model import Model
from ...observations.filters import curve_for, read_filter
from ...observations.photometry.entries import Entry
from ...observations.photometry.interpreting import Measurement, interpret
from ...observations.photometry.layouts import read_entries
from ...options import Given

BandFluxes = list[tuple[float, float]]  # wavelengths in µm, each with a flux in W m-2 µm-1


def as_list(value: object) -> list[object]:
    """One thing, several, or text with commas."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    if isinstance(value, list | tuple):
        return list(value)
    return [] if value is None else [value]


def user_filters(given: object, columns: object = None) -> dict[str, Filter]:
    """Users' curves by their names in lower case, from files, a mapping of name to file, or `Filter`s."""
    if isinstance(given, Mapping):
        curves = [replace(read_filter(source, columns=columns), name=name) for name, source in given.items()]
    else:
        sources = [given] if isinstance(given, str) else as_list(given)
        curves = [read_filter(source, columns=columns) for source in sources]
    if len({curve.name.lower() for curve in curves}) < len(curves):
        raise InputError("Two of the filters have the same name.")
    return {curve.name.lower(): curve for curve in curves}


def band_names(model: Model, filters: Iterable[Filter]) -> list[str]:
    """Every name that a column or a row may be a band by."""
    return list(dict.fromkeys([*known_bands(), *model.bands, *(curve.name for curve in filters)]))


@dataclass(frozen=True, kw_only=True, eq=False)
class Photometry:
    """The entries of a table, and how to read them."""

    entries: tuple[Entry, ...]
    filters: Mapping[str, Filter]
    skipped: tuple[str, ...]
    no_error: str
    notes: tuple[str, ...]

    @classmethod
    def read(cls, given: Given, model: Model) -> "Photometry":
        """``model`` only adds the names of its own bands to those that are known."""
        filters, source = user_filters(given.get("filters"), given.get("filter_columns")), given["photometry"]
        notes: list[str] = []
        if isinstance(source, list) and source and isinstance(source[0], Entry):
            entries = source
        else:
            name = str(given["name"]) if "name" in given else None
            entries, notes = read_entries(
                source, band_names(model, filters.values()), name, given.get("photometry_columns")
            )
        return cls(
            entries=tuple(entries),
            filters=filters,
            skipped=tuple(map(str, as_list(given.get("skip_bands")))),
            no_error=str(given.get("no_error", "refuse")),
            notes=tuple(notes),
        )

    def measurements(self, model: Model) -> tuple[list[Measurement], list[str]]:
        """In Vega magnitudes of the model's bands, with notes of all that was assumed or left out."""
        names = band_names(model, self.filters.values())
        measurements, remarks = interpret(self.entries, lambda label: self._band(label, model, names), self.no_error)
        if not measurements:
            raise InputError(f"The photometry holds no usable measurement. {' '.join(remarks)}".strip())
        used = {point.band.lower() for point in measurements}
        centres = [
            f"The filter {curve.name} is centred on {curve.pivot:.4g} µm."
            if name in used
            else f"The filter {curve.name} is not used: no measurement is in a band of that name."
            for name, curve in self.filters.items()
        ]
        return measurements, [*self.notes, *remarks, *centres]

    def fluxes(self, model: Model) -> BandFluxes:
        """Of its apparent detections."""
        names = band_names(model, self.filters.values())
        points = [point for point in self.measurements(model)[0] if point.signal is None and not point.absolute]
        bands = [(self._band(point.band, model, names), point.mag) for point in points]
        return [
            (band.wavelength, float(band.flux_of(np.array(mag)))) for band, mag in bands if band and band.wavelength
        ]

    def _band(self, label: str, model: Model, names: list[str]) -> Band | None:
        """The band of an entry, or None to leave it out."""
        meanings = matching_bands(label, names)
        if any(skip.lower() == label.lower() or matching_bands(skip, meanings) for skip in self.skipped):
            return None
        if curve := curve_for(label, self.filters.values(), [*known_bands(), *model.bands]):
            return model.atmosphere.band_tables([curve])[0][0]
        is_lacking = len(meanings) <= 1 and not set(meanings) & set(model.bands)
        if is_lacking and "unavailable" in self.skipped:
            return None
        try:
            return find_band(label, model.description)
        except InputError as error:
            if is_lacking:
                raise InputError(f"{error} To leave it out: --skip-bands '{label}'.") from None
            raise
