"""Contrast curves and maps."""

import re
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..files import existing_file
from ..tables import Table, key, read_table
from ..tables.reading import FITS_MARK, reading_as, starts_with
from ..units import Array, astropy_unit

MAX_PIXELS = 4096**2
SCALES = ("mag", "ratio")


@dataclass(frozen=True, eq=False)
class Contrast:
    """Contrasts in mag, with NaN where there is none. A curve has ``separation`` in arcsec; a map has a header."""

    mag: Array
    separation: Array | None
    header: Any
    notes: tuple[str, ...]


def read_contrast(source: Any, scale: str | None = None, column: str | None = None) -> Contrast:
    """A table of separation and contrast, a FITS image, or a two-dimensional array."""
    if scale not in (None, *SCALES):
        raise unknown("contrast_scale", scale, SCALES)
    image, header = _image(source)
    if image is not None:
        stated = "mag" if "mag" in str(header.get("BUNIT", "")).lower() else None
        mag, scale = _in_magnitudes(image, scale or stated, "the map")
        return Contrast(mag, None, header, (f"The map's contrasts were read as {scale}.",))
    table = read_table(source)
    if len(table.names) < 2:
        raise InputError(f"{table.source}: a contrast curve needs a column of separations, then one of contrasts.")
    named = (index for index, name in enumerate(table.names) if key(name).startswith(("sep", "rho")))
    where = next(named, 0)
    index = int(where == 0) if column is None else table.find([key(column)])
    if index is None:
        raise unknown(f"column of {table.source}", column, table.names)
    label = f"{table.names[index]} {table.units[index]}".lower()
    scale = scale or ("mag" if "mag" in label else "ratio" if "ratio" in label else None)
    separation, unit = _separations(table, where)
    mag, scale = _in_magnitudes(table.numbers(index), scale, table.source)
    name = table.names[index] or f"column {index + 1}"
    return Contrast(mag, separation, None, (f"Separations read in {unit}; contrasts read from {name}, as {scale}.",))


def _image(source: Any) -> tuple[Array | None, Any]:
    if isinstance(source, np.ndarray) and source.ndim == 2:
        _check_size(source.size)
        return source.astype(float), {}
    if not isinstance(source, str | PathLike) or not starts_with(file := existing_file(source), FITS_MARK):
        return None, None
    from astropy.io import fits

    with reading_as("FITS", file), fits.open(file) as units:
        for unit in (unit for unit in units if unit.is_image and unit.shape):
            if sum(length > 1 for length in unit.shape) != 2:
                raise InputError(f"{file}: a contrast map has two dimensions, and this has the shape {unit.shape}.")
            _check_size(int(np.prod(unit.shape)))
            return np.array(unit.data, float).squeeze(), unit.header.copy()
    return None, None


def _check_size(pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise InputError(f"The map has {pixels:,} pixels, over the limit of {MAX_PIXELS:,}.")


def _separations(table: Table, where: int) -> tuple[Array, str]:
    named = re.search(r"(?i)[_ ](mas|arcsec|au|pix\w*|px)$", table.names[where])
    unit, values = table.units[where] or (named[1] if named else ""), table.numbers(where)
    if not (sound := np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{table.place(int(np.argmin(sound)))}: the separation is missing or negative.")
    if not unit and values.max() > 60:
        raise InputError(f"{table.source}: separations up to {values.max():g} need a unit, as in 'separation (mas)'.")
    try:
        return values * astropy_unit(unit or "arcsec").to("arcsec"), unit or "arcsec"
    except ValueError:
        raise InputError(f"{table.source}: the separation must be an angle, not in {unit!r}.") from None


def _in_magnitudes(values: Array, scale: str | None, source: str) -> tuple[Array, str]:
    real = values[np.isfinite(values) & (values != 0)]
    if not real.size:
        raise InputError(f"{source} holds no contrast.")
    typical = np.median(real)
    if scale is None and not (0 < typical < 0.05 or 2 < typical < 30):
        raise InputError(f"{source}: is a contrast of {typical:.3g} in mag, or a ratio? Say which: --contrast-scale.")
    scale = scale or ("ratio" if typical < 1 else "mag")
    if scale == "mag":
        return np.where(np.isfinite(values) & (values != 0), values, np.nan), scale
    return -2.5 * np.log10(np.where(np.isfinite(values) & (values > 0), values, np.nan)), scale
