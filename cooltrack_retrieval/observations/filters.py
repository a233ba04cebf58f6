"""Users' transmission curves."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..forward.bands import Filter
from ..tables import read_table, read_text
from ..tables.reading import reading_as
from ..units import Array, in_unit


def read_filter(source: Any, name: str | None = None, unit: str | None = None) -> Filter:
    """A transmission curve, to use as a band of a model that has spectra.

    Parameters
    ----------
    source : a file or table of wavelength and transmission, for photon counting; or an SVO VOTable,
        whose zero point and detector type are used.
    name : what to call the band. The default is the file's name without its suffix.
    unit : of the wavelengths. The default is the header's, or else whichever of µm, nm and Å is plausible.
    """
    if isinstance(source, Filter):
        return source
    table = read_table(source)
    if len(table.names) != 2:
        raise InputError(
            f"{table.source}: a filter has two columns, wavelength and transmission, not {len(table.names)}."
        )
    wavelength, transmission = table.numbers(0), table.numbers(1)
    bad = ~np.isfinite(wavelength + transmission) | (wavelength <= 0) | (transmission < -0.02 * np.nanmax(transmission))
    if bad.any():
        raise InputError(f"{table.place(int(np.argmax(bad)))}: a wavelength or transmission is missing or negative.")
    if len(table) < 2 or not transmission.max() > 0 or np.ptp(wavelength) == 0:
        raise InputError(f"{table.source}: the filter transmits nothing.")
    named = re.search(r"(?i)[_ ](um|µm|microns?|nm|angstroms?|aa|å)$", table.names[0])
    unit = unit or table.units[0] or (named[1] if named else _plausible_unit(wavelength, transmission, table.source))
    order = np.argsort(wavelength, kind="stable")
    wavelength, transmission = in_unit(wavelength[order], unit, "wavelength"), np.maximum(transmission[order], 0)

    is_file = isinstance(source, str | Path)
    svo = _svo_parameters(Path(source)) if is_file and table.lines is None else {}
    if str(svo.get("DetectorType")) == "0":  # an energy counter's curve already holds the factor of wavelength
        transmission = transmission / wavelength
    zero_point = float(svo["ZeroPoint"]) if "ZeroPoint" in svo and svo.get("MagSys") == "Vega" else None
    return Filter(name or (Path(source).stem if is_file else "filter"), wavelength, transmission, zero_point)


def _plausible_unit(wavelength: Array, transmission: Array, source: str) -> str:
    centre = np.average(wavelength, weights=np.maximum(transmission, 0))
    if 3000 < centre < 7000 or 50 < centre < 300 or centre < 0.1:
        raise InputError(
            f"{source}: wavelengths near {centre:.4g} could be in more than one unit. "
            "Put it in a header, as in 'wavelength (nm), transmission'."
        )
    return "um" if centre <= 50 else "nm" if centre <= 3000 else "Angstrom"


def _svo_parameters(file: Path) -> dict[str, Any]:
    if file.suffix.lower() in (".fits", ".parquet") or "<VOTABLE" not in read_text(file)[:20_000]:
        return {}
    from astropy.io.votable import parse

    with reading_as("VOTable", file):
        return {parameter.name: parameter.value for parameter in parse(file).get_first_table().params}
