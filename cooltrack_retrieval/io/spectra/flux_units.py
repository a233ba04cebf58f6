"""The unit of a spectrum's flux, and whether it has only a shape."""

import re

import numpy as np

from ...errors import InputError
from ...units import Array
from ..tables.sources import doubt
from ..tables.unit_names import same_unit, split_scale, unit_named
from .columns import NORMALISED, SpectrumTable

_FLATTENED = r"(?i)continuum[-_ ]?(norm|divid)|(normali[sz]ed|divided) (by|to) (the|its) continuum"
_PER_FREQUENCY = r"(?i)f[_ ]?(nu|ν)(?![a-z])|jy|hz"
_PER_WAVELENGTH = r"(?i)f[_ ]?(lam|λ)"


def shape_unit(part: SpectrumTable, given: str | None) -> tuple[str, list[str]] | None:
    """For a spectrum that is only normalised, a unit that gives its shape, and any doubt of that; else None."""
    table, index = part.table, part.where["flux"]
    label, said = table.label(index), " ".join(table.comments)
    if given and not re.search(NORMALISED, given):
        return None
    has_unit = _is_a_unit(table.headings[index].unit)
    if not given and (has_unit or (not re.search(NORMALISED, label) and not _says_normalised(part))):
        return None
    if not given and re.search(_FLATTENED, f"{label} {said}"):
        raise InputError(f"{table.source} is divided by its continuum, so it has lost the shape that a fit needs.")
    for text in (given or "", label, said):
        per_frequency, per_wavelength = (bool(re.search(it, text)) for it in (_PER_FREQUENCY, _PER_WAVELENGTH))
        if per_frequency != per_wavelength:
            return "Jy" if per_frequency else "W/m2/um", []
    if has_unit:
        return table.headings[index].unit, []
    advice = "Say which, with --spectrum-unit 'normalized F_lambda' or 'normalized F_nu'."
    return "W/m2/um", [doubt(f"{table.source} is normalized, and was read as F_lambda, not F_nu. {advice}")]


def _says_normalised(part: SpectrumTable) -> bool:
    """A comment may also tell how a calibrated spectrum was scaled, so its numbers must bear it out."""
    said = re.search(r"(?i)normali[sz]ed|arbitrary", " ".join(part.table.comments))
    return bool(said) and _typical_flux(part) > 1e-3


def _typical_flux(part: SpectrumTable) -> float:
    flux = abs(part.table.numbers(part.where["flux"]))
    return float(np.median(flux[np.isfinite(flux)])) if np.isfinite(flux).any() else np.nan


def _is_a_unit(text: str) -> bool:
    try:
        return bool(split_scale(text)[1]) and not re.search(NORMALISED, text) and unit_named(text) is not None
    except InputError:
        return False


def unit_of_flux(part: SpectrumTable, given: str | None) -> tuple[str, list[str]]:
    """The flux's unit, and a note if it is assumed."""
    table = part.table
    scale, stated = split_scale(header := table.headings[part.where["flux"]].unit)
    if given and stated and not _is_a_unit(header):
        return given, [f"The flux was read in {given}, as asked, where its header has {header!r}."]
    if given and stated and not same_unit(given, header) and not same_unit(given, stated):
        raise InputError(f"{table.source}: its header puts the flux in {header}, not in {given}. Correct one.")
    if stated and not _is_a_unit(header):
        raise InputError(f"{table.source}: {header!r} is not a known unit. Give the flux's with --spectrum-unit.")
    if stated or given:
        return header if stated else f"{scale:.0e} {given}" if scale != 1 else str(given), []
    # The files of petitRADTRANS and species have no header, and are in this unit.
    is_faint = 1e-21 < _typical_flux(part) < 1e-11
    says_otherwise = re.search(r"(?i)erg|jy|hz|flam|cm\^?-?2|angstrom|Å", " ".join(table.comments))
    if (not any(table.names) or table.commented_header) and is_faint and not says_otherwise and not header:
        message = f"{table.source} states no unit, so it was read in W/m2/um, as petitRADTRANS and species do."
        return "W/m2/um", [doubt(f"{message} If it is in another, give --spectrum-unit.")]
    raise InputError(
        f"{table.source}: the flux has no unit. Write 'flux (W/m2/um)' in the header, or use --spectrum-unit, "
        "which may also be 'normalized F_lambda' or 'normalized F_nu'."
    )


def to_flux_per_micron(unit: str, wavelength: Array, source: str) -> Array:
    """What one of ``unit`` is in W m-2 µm-1, at each wavelength in µm."""
    from astropy import units

    given = unit_named(unit)
    try:
        if not isinstance(given, units.UnitBase):  # a logarithm
            raise units.UnitsError
        ones = np.ones(wavelength.shape) * given
        with np.errstate(all="ignore"):
            return ones.to_value(unit_named("wm2um"), units.spectral_density(wavelength * units.um))
    except units.UnitsError:
        raise InputError(f"{source}: {unit!r} is not a unit of flux density, such as mJy or W/m2/um.") from None
