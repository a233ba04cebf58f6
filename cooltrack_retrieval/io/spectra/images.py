"""Spectra that a FITS file keeps as images: rows of wavelength, flux and error; or fluxes along a header's axis."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...units import Array
from ..tables import Table
from ..tables.reading import header_comments

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header

MAX_CHANNELS = 200_000
_MOST_ROWS = 8
# What pipelines call the extensions beside the flux.
_EXTENSIONS = {
    "flux": r"primary|sci|data|flux|spec(trum)?|",
    "error": r"errs?|errors?|errspec|sig(ma)?|unc(ert(ainty)?)?|noise|flux_?err(or)?|stddev",
    "variance": r"var(iance)?|stat",
    "ivar": r"ivar",
    "wavelength": r"wave(length)?|lambda",
}
_UNCERTAINTY_TYPES = {"VarianceUncertainty": "variance", "InverseVariance": "ivar"}


def image_spectra(units: "HDUList", source: str) -> list[Table]:
    """A table for each order; none if the images hold no spectrum."""
    images = [unit for unit in units if unit.is_image and unit.shape and np.prod(unit.shape) > 1]
    if not images:
        return []
    shape, header = images[0].shape, units[0].header.copy()
    header.update(images[0].header)
    if max(shape) > MAX_CHANNELS:
        raise InputError(f"{source}: {max(shape):,} channels are over the limit of {MAX_CHANNELS:,}.")
    is_stack = len(shape) == 3 and shape[1] in (3, 4) and "XUNITS" in header and np.prod(shape) <= 8 * MAX_CHANNELS
    if not is_stack and np.prod(shape) > _MOST_ROWS * max(shape):
        raise InputError(f"{source} is an image of the shape {shape}, not a spectrum. Extract the object's spectrum.")
    array = np.array(images[0].data, float).squeeze()
    if array.ndim == 2 and len(array) > _MOST_ROWS:
        array = array.T
    if array.ndim == 3 or (array.ndim == 2 and _holds_wavelengths(array, header)):
        if int(header.get("NAPS", 1)) > 1:
            raise InputError(f"{source} holds {header['NAPS']} apertures. Combine them, or save the one that you mean.")
        tables = [_from_rows(rows, header, source) for rows in array.reshape(-1, *array.shape[-2:])]
    else:
        tables = [_along_an_axis(np.atleast_2d(array), images[1:], header, source)]
    meta = {name: str(value) for name, value in header.items()}
    return [replace(table, meta=meta, comments=header_comments(header)) for table in tables]


def _holds_wavelengths(rows: Array, header: "Header") -> bool:
    """Whether the first row does, though the header may describe an axis too."""
    if not _has_an_axis(header):
        return True
    steps = np.diff(rows[0][np.isfinite(rows[0])])
    return bool((np.all(steps > 0) or np.all(steps < 0)) and np.nanmin(rows[0]) > 0.1 and len(rows) > 2)


def _has_an_axis(header: "Header") -> bool:
    """A step of 1 from 0 or 1 only counts pixels."""
    step = header.get("CD1_1", header.get("CDELT1"))
    return "CRVAL1" in header and step is not None and not (step == 1 and header["CRVAL1"] in (0, 1))


def _flux_unit(header: "Header") -> str:
    return str(header.get("YUNITS") or header.get("BUNIT") or "").strip()


def _from_rows(rows: Array, header: "Header", source: str) -> Table:
    """As Spextool and species keep one. Spextool's fourth row holds flags, and it pads its orders with NaN."""
    has_flags = len(rows) == 4 and bool(np.all(np.nan_to_num(rows[3]) % 1 == 0))
    names = ["wavelength", "flux", "error", "bad"] if has_flags else [""] * len(rows)
    units = [str(header.get("XUNITS", "")).strip(), _flux_unit(header), *[""] * (len(rows) - 2)]
    return Table(source, names, units, list(rows[:, ~np.isnan(rows[0])]))


def _along_an_axis(rows: Array, others: "HDUList", header: "Header", source: str) -> Table:
    columns, units = {"flux": rows[0]}, {"flux": _flux_unit(header)}
    for number, row in enumerate(rows[1:], start=2):  # IRAF names each band
        is_error = str(header.get(f"BANDID{number}", "")).lower().startswith("sigma")
        columns["error" if is_error else f"row {number}"] = row
    for unit in others:
        if np.prod(unit.shape) == rows.shape[1]:
            name = next(
                (it for it, called in _EXTENSIONS.items() if re.fullmatch(called, unit.name.lower())), unit.name
            )
            name = _UNCERTAINTY_TYPES.get(unit.header.get("UTYPE"), name)
            name = f"extension {len(columns)}" if name in columns else name
            columns[name], units[name] = np.array(unit.data, float).ravel(), str(unit.header.get("BUNIT", "")).strip()
    if "wavelength" not in columns:
        if not _has_an_axis(header):
            raise InputError(f"{source} has no wavelengths: no table, no row of them, and no CRVAL1 with CDELT1.")
        wavelength, units["wavelength"] = _axis(header, rows.shape[1], source)
        columns = {"wavelength": wavelength} | columns
    return Table(source, list(columns), [units.get(name, "") for name in columns], list(columns.values()))


def _axis(header: "Header", size: int, source: str) -> tuple[Array, str]:
    """The first axis and its unit: linear, or logarithmic as the FITS standard or as IRAF has it."""
    kind, start = str(header.get("CTYPE1", "")).strip().upper(), float(header["CRVAL1"])
    step = header["CD1_1"] if "CD1_1" in header else header["CDELT1"] * header.get("PC1_1", 1)
    offsets = float(step) * (np.arange(size) + 1 - float(header.get("CRPIX1", 1)))
    is_known = re.fullmatch(r"(WAVE|AWAV|FREQ|WAVN)(-LOG)?|LINEAR|LAMBDA|WAVELENGTH.*|PIXEL|", kind)
    if not is_known or header.get("DC-FLAG", 0) not in (0, 1):
        raise InputError(
            f"{source}: its axis is {kind or 'not linear'}, which is not read. Save the spectrum as a table."
        )
    stated = re.search(r"units=(\w+)", str(header.get("WAT1_001", "")))
    unit = str(header.get("CUNIT1") or (stated[1] if stated else "")).strip()
    standard = {"FREQ": "Hz", "WAVN": "m-1"}.get(kind[:4], "m" if start < 1e-3 else "")
    if header.get("DC-FLAG") == 1:
        return 10 ** (start + offsets), unit
    return start * np.exp(offsets / start) if kind.endswith("-LOG") else start + offsets, unit or standard
