"""How an entry's unit and system relate its numbers to Vega magnitudes."""

import math
import re

from ...errors import InputError
from ...model.bands import Band
from ...units import AB_ZERO_POINT_JY, MAG_PER_LN
from ..tables.unit_names import split_scale, split_sigmas, unit_named
from .entries import Entry

_MAGNITUDE_WORDS = {"", "vega", "ab"}


def unit_words(unit: str) -> set[str]:
    """A unit's words in lower case, less any "mag": ABmag gives ab, and mag gives nothing."""
    return {
        word.lower().removesuffix("s").removesuffix("mag") for word in re.findall(r"[^\W\d_]+", unit) if word != "s"
    }


def in_magnitudes(unit: str) -> bool:
    """Whether a unit is mag, in any system, or is not stated."""
    return unit_words(unit) <= _MAGNITUDE_WORDS and split_scale(unit)[0] == 1


def contrast_kind(entry: Entry, value: float) -> str:
    """Whether a column called contrast holds magnitudes or a ratio."""
    if entry.unit:
        return "contrast" if in_magnitudes(entry.unit) else "ratio"
    if 0.05 < value < 1:
        raise InputError(
            f"is the contrast {value:g} in mag or a ratio? Put (mag) in its header, or call it flux_ratio."
        )
    return "ratio" if 0 < abs(value) <= 0.05 else "contrast"


def scale_of(entry: Entry, unit: str, band: Band) -> tuple[float, float | None]:
    """What to add to reach a Vega magnitude; and for a linear value, the value of that zero."""
    systems = unit_words(entry.system) - {""}
    if entry.system and systems not in ({"vega"}, {"ab"}):
        raise InputError(f"the system is {entry.system!r}. It must be Vega or AB.")
    systems |= (unit_words(unit) & {"vega", "ab"}) | ({"ab"} if entry.kind == "ab" else set())
    if len(systems) > 1:
        raise InputError("the magnitude is said to be both Vega and AB.")
    is_flux = entry.kind == "flux" or (entry.kind in ("mag", "absolute", "ab") and not in_magnitudes(unit))
    if band.only and (band.only != ("flux" if is_flux else "mag") or "ab" in systems):
        raise InputError(f"{band.name} has no known zero point, so it takes only {band.only}.")
    if is_flux:
        return 0.0, _zero_point(unit, band)
    offset = -2.5 * math.log10(AB_ZERO_POINT_JY / band.zero_point_jy) if "ab" in systems else 0.0
    if entry.kind != "ratio":
        return offset, None
    scale, rest = split_scale(unit)
    if rest.lower() not in ("", "ratio"):
        raise InputError(f"a contrast is in mag or is a plain ratio, not in {unit!r}.")
    # "contrast × 10^6" heads ratios that were multiplied by a million.
    return offset, max(scale, 1 / scale)


def _zero_point(unit: str, band: Band) -> float:
    """The flux of magnitude 0, in ``unit``."""
    if not split_scale(unit)[1]:
        raise InputError(
            "the flux has no unit. Put it in the header, as in 'flux (mJy)', or in a column 'unit'; "
            "or give --photometry-columns 'flux (mJy)=flux'."
        )
    from astropy import units

    given, zero = unit_named(unit), band.zero_point * unit_named("wm2um")
    try:
        if not isinstance(given, units.UnitBase):  # a logarithm
            raise units.UnitsError
        return float(
            zero.to_value(given, units.spectral_density(band.wavelength * units.um) if band.wavelength else [])
        )
    except units.UnitsError:
        raise InputError(f"{unit!r} is not a unit of flux density, such as mJy or W/m2/um, nor mag.") from None


def error_factor(entry: Entry, band: Band, value: float, zero: float | None) -> float:
    """What turns an error from its own column's unit into 1 sigma, in the value's unit."""
    sigmas, unit = split_sigmas(entry.error_unit)
    per_mag = 1.0 if zero is None else abs(value) / MAG_PER_LN
    if unit in ("", entry.unit):
        factor = 1.0
    elif unit.lower() in ("%", "percent"):
        factor = 0.01 * MAG_PER_LN * per_mag
    elif unit.lower() == "mmag" or in_magnitudes(unit):
        factor = per_mag * (1e-3 if unit.lower() == "mmag" else 1.0)
    elif zero is None:
        raise InputError(f"the error of a magnitude must be in mag, mmag or %, not in {unit!r}.")
    else:
        unit = unit if split_scale(unit)[1] else f"{unit} {split_scale(entry.unit)[1]}"
        factor = zero / (scale_of(entry, unit, band)[1] or math.nan)
    return factor / (sigmas or 1.0)
