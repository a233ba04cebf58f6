"""Real spectra of the calibration's dwarfs, as they were published and in bins of the model's channels."""

import csv
import gzip
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from cooltrack_retrieval.units import JANSKY_AT_ONE_MICRON, Array

from .channels import LN_WAVELENGTHS, STEP, WAVELENGTHS
from .dwarfs import Dwarf, read_dwarfs

_SAME_PLACE = 0.03  # degrees, which allows for proper motion
# The coordinates in these two headers are wrong. These are from the objects' names.
_HST_POSITIONS = {"J1507-16": (226.948, -16.461), "J2224-01": (336.183, -1.981)}
_NONSENSE_ERRORS = ("2MASSI J0439010-235308",)
# In µm. From the ground these water bands are uncertain, and in a T dwarf they are far too bright.
_TELLURIC, _TELLURIC_ERROR, _FIRST_T_TYPE = ((1.34, 1.47), (1.79, 1.97)), 0.04, 20.0
# Stray light and the sky's residue, as a share of a spectrum's peak.
_FLOOR = 0.004


@dataclass(frozen=True)
class Instrument:
    """The usable range of an instrument's spectra, and their systematic errors.

    Attributes
    ----------
    name : str
        The instrument.
    span : (float, float)
        The wavelengths that are used, in µm.
    channels : int
        The number of the model's channels in one bin.
    level, tilt : float
        The errors in ln flux of a whole spectrum's normalisation, and of its slope against ln λ.
    """

    name: str
    span: tuple[float, float]
    channels: int
    level: float
    tilt: float


SPEX = Instrument("SpeX", (0.8, 2.42), 5, 3.0, 0.08)
WFC3 = Instrument("WFC3", (1.12, 1.66), 5, 3.0, 0.03)
IRS = Instrument("IRS", (5.3, 14.0), 14, 0.05, 0.03)
JWST = Instrument("JWST", (1.0, 12.0), 10, 3.0, 0.02)


@dataclass(frozen=True, eq=False)
class DwarfSpectrum:
    """A published spectrum, in µm and W m-2 µm-1. Its normalisation is uncertain by ``instrument.level``."""

    instrument: Instrument
    wavelength: Array
    flux: Array
    error: Array


@dataclass(frozen=True, eq=False)
class BinnedSpectrum:
    """A spectrum in bins of the model's channels.

    Attributes
    ----------
    weights : array, shape (bins, channels)
        Converts exp(shape) to each bin's exp(level).
    flux, error : array, shape (bins,)
        The mean flux in each bin and its independent error, in W m-2 µm-1.
    shifts : array, shape (errors, bins)
        The errors in ln flux that the bins share: normalisation, tilt and each telluric band.
    """

    weights: Array
    flux: Array
    error: Array
    shifts: Array


def _spectrum(instrument: Instrument, rows: Array, unit: float = 1.0, per_frequency: bool = False) -> DwarfSpectrum:
    wavelength, flux, error = rows[np.isfinite(rows).all(axis=1) & (rows[:, 2] > 0)].T
    scale = unit / wavelength**2 if per_frequency else unit
    return DwarfSpectrum(instrument, wavelength, scale * flux, scale * error)


def _long_table(file: Path) -> dict[str, Array]:
    """Read rows of wavelength, flux and error, grouped by the key in the first column."""
    found = defaultdict(list)
    with gzip.open(file, "rt") as stream:
        for key, *cells in list(csv.reader(stream))[1:]:
            found[key].append([float(cell or "nan") for cell in cells])
    return {key: np.array(rows) for key, rows in found.items()}


def _name_at(position: tuple[float, float], dwarfs: Sequence[Dwarf]) -> str:
    """Return the name of the dwarf at a position in degrees, or "" if there is none."""
    ra, dec = position
    for dwarf in dwarfs:
        at_ra, at_dec = dwarf.position or (np.inf, np.inf)
        if abs(at_dec - dec) < _SAME_PLACE and abs(at_ra - ra) * np.cos(np.radians(dec)) < _SAME_PLACE:
            return dwarf.name
    return ""


def _spex(folder: Path) -> Iterator[tuple[str, DwarfSpectrum]]:
    spectra = _long_table(folder / "spex_spectra.csv.gz")
    with (folder / "spex_index.csv").open(encoding="utf-8") as stream:
        for row in csv.DictReader(stream):
            if row["DATA_KEY"] in spectra and row["sanghi_name"] not in _NONSENSE_ERRORS:
                yield row["sanghi_name"], _spectrum(SPEX, spectra[row["DATA_KEY"]])


def _degrees(line: str) -> float:
    """Parse the sexagesimal angle in a header line, whose minus sign may not be ASCII."""
    text = line.partition("):")[2].strip(" :")
    whole, minutes, seconds = map(float, re.findall(r"\d+\.?\d*", text)[:3])
    return (whole + minutes / 60 + seconds / 3600) * (1 if text[0] in "+0123456789" else -1)


def _wfc3(folder: Path, dwarfs: Sequence[Dwarf]) -> Iterator[tuple[str, DwarfSpectrum]]:
    for file in sorted((folder / "hst").glob("*.csv")):
        lines = file.read_text(encoding="latin-1").splitlines()
        position = _HST_POSITIONS.get(file.stem) or (15 * _degrees(lines[1]), _degrees(lines[2]))
        yield _name_at(position, dwarfs), _spectrum(WFC3, np.genfromtxt(lines, delimiter=","), 10.0)


def _irs(folder: Path, dwarfs: Sequence[Dwarf]) -> Iterator[tuple[str, DwarfSpectrum]]:
    spectra = _long_table(folder / "irs_spectra.csv.gz")
    header, *rows = map(shlex.split, (folder / "irs_index.dat").read_text(encoding="utf-8").lstrip("#").splitlines())
    for row in (dict(zip(header, cells, strict=True)) for cells in rows):
        if not row["Binary"]:
            name = _name_at((float(row["RAJ2000"]), float(row["DEJ2000"])), dwarfs)
            yield name, _spectrum(IRS, spectra[row["SName"]], JANSKY_AT_ONE_MICRON, per_frequency=True)


def _jwst(folder: Path, dwarfs: Sequence[Dwarf]) -> Iterator[tuple[str, DwarfSpectrum]]:
    t8 = np.genfromtxt(folder / "0415-0935_NIRSpec_spectrum.dat")
    t6 = np.genfromtxt(folder / "JWST-NIRSPEC-MIRI_J1624+0029_Beiler2024.csv", delimiter=",", skip_header=1)
    for position, rows in (((63.831, -9.585), t8), ((246.060, 0.488), t6)):
        yield _name_at(position, dwarfs), _spectrum(JWST, rows, JANSKY_AT_ONE_MICRON, per_frequency=True)


@cache
def read_spectra(data: Path) -> Mapping[str, Sequence[DwarfSpectrum]]:
    """Read the spectra of each dwarf of `read_dwarfs`, by its name. Those of other objects are left out."""
    folder, dwarfs = data / "dwarf_spectra", read_dwarfs(data)
    found: dict[str, list[DwarfSpectrum]] = {dwarf.name: [] for dwarf in dwarfs}
    for name, spectrum in (*_spex(folder), *_wfc3(folder, dwarfs), *_irs(folder, dwarfs), *_jwst(folder, dwarfs)):
        if name in found:
            found[name].append(spectrum)
    return found


@cache
def binned(spectrum: DwarfSpectrum, spectral_type: float) -> BinnedSpectrum:
    """Bin a spectrum. Bins that it does not fill are left out, as are the telluric bands of a T dwarf."""
    instrument, ln_wavelength = spectrum.instrument, np.log(spectrum.wavelength)
    first, last = np.searchsorted(WAVELENGTHS, instrument.span)
    members = np.arange(first, last - (last - first) % instrument.channels).reshape(-1, instrument.channels)
    low, high = LN_WAVELENGTHS[members[:, :1]] - STEP / 2, LN_WAVELENGTHS[members[:, -1:]] + STEP / 2
    # Each pixel is weighted by its overlap with the bin. A pixel beside a gap does not extend across the gap.
    steps = np.diff(ln_wavelength)
    half = 0.5 * np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
    shares = np.maximum(np.minimum(ln_wavelength + half, high) - np.maximum(ln_wavelength - half, low), 0)
    centres, kept = np.exp(0.5 * (low + high))[:, 0], shares.sum(axis=1) > 0.8 * (high - low)[:, 0]
    telluric = np.array([(centres > blue) & (centres < red) & (instrument is SPEX) for blue, red in _TELLURIC])
    if spectral_type >= _FIRST_T_TYPE:
        kept &= ~telluric.any(axis=0)
    shares, members, centres = shares[kept] / shares[kept].sum(axis=1, keepdims=True), members[kept], centres[kept]
    flux, error = shares @ spectrum.flux, np.sqrt(shares**2 @ spectrum.error**2)
    weights = np.zeros((len(members), WAVELENGTHS.size))
    np.put_along_axis(weights, members, 1 / (instrument.channels * WAVELENGTHS[members]), axis=1)
    tilt = instrument.tilt * (np.log(centres) - np.log(centres).mean())
    shifts = np.vstack([np.full(flux.size, instrument.level), tilt, _TELLURIC_ERROR * telluric[:, kept]])
    return BinnedSpectrum(weights, flux, np.hypot(error, _FLOOR * flux.max() * (instrument is SPEX)), shifts)
