"""Turns entries, in whatever system they were given, into Vega magnitudes and faint fluxes."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from ..errors import InputError, unknown
from ..forward.bands import Band
from ..priors.notation import split_notation
from ..tables.table import NUMBER
from ..units import AB_ZERO_POINT_JY, MAG_PER_LN, astropy_unit
from .photometry_layouts import Entry

DEFAULT_SIGMAS = 3.0
# Below this signal-to-noise ratio an error in flux is not an error in magnitude.
LEAST_DETECTION = 3.0
NO_ERROR_CHOICES = ("refuse", "skip", "limit")
MAX_MEASUREMENTS = 2000


@dataclass(frozen=True)
class Measurement:
    """One band's datum, in Vega magnitudes.

    A detection is ``mag``, ``plus`` and ``minus``. A faint one is a flux of ``signal`` ± 1, in units of
    the flux whose magnitude is ``mag``. ``sigmas`` is the n of a non-detection, whose signal is 0.
    """

    band: str
    mag: float
    plus: float = 0.0
    minus: float = 0.0
    signal: float | None = None
    sigmas: float = 0.0
    absolute: bool = False

    @property
    def limit(self) -> float:
        """The magnitude that a faint source is not brighter than, at ``sigmas`` or else 3 sigma."""
        return self.mag - 2.5 * math.log10(max(self.signal or 0, 0) + (self.sigmas or DEFAULT_SIGMAS))

    def __str__(self) -> str:
        if self.sigmas:
            text = f"> {self.limit:.3f} ({self.sigmas:g} sigma)"
        elif self.signal is not None:
            text = f"flux {self.signal:.2f} +- 1, where 1 is {self.mag:.3f}"
        else:
            errors = f"+- {self.plus:.3f}" if self.plus == self.minus else f"+{self.plus:.3f} -{self.minus:.3f}"
            text = f"{self.mag:.3f} {errors}"
        return text + " absolute" * self.absolute


def interpret(
    entries: Iterable[Entry], band_of: Callable[[str], Band | None], no_error: str = "refuse"
) -> tuple[list[Measurement], list[str]]:
    """The measurements, and notes of all that was assumed or left out. ``band_of`` gives None to skip a band."""
    if no_error not in NO_ERROR_CHOICES:
        raise unknown("no_error", no_error, NO_ERROR_CHOICES)
    measurements: list[Measurement] = []
    remarks: dict[str, list[str]] = {}
    for entry in entries:
        if len(measurements) >= MAX_MEASUREMENTS:
            raise InputError(f"{entry.place}: more than the limit of {MAX_MEASUREMENTS} measurements.")
        try:
            if not entry.value:
                remark = "Left out, having no value"
            elif (band := band_of(entry.band)) is None:
                remark = "Left out, as asked"
            else:
                measurement, remark = _measurement(entry, band, no_error)
                measurements += [measurement] if measurement else []
        except InputError as error:
            raise InputError(f"{entry.place}: {error}") from None
        if remark:
            remarks.setdefault(remark, []).append(entry.band)
    return measurements, [f"{remark}: {', '.join(bands)}." for remark, bands in remarks.items()]


def _number(text: str, what: str) -> float:
    if not re.fullmatch(NUMBER, text) or not math.isfinite(float(text)):
        hint = " A comma could mark decimals or thousands: write a decimal point." * ("," in text)
        raise InputError(f"the {what} is {text!r}, not a number.{hint}")
    return float(text)


def _split(text: str, what: str) -> tuple[str, tuple[float, ...], str]:
    parts = split_notation(text) if len(text) < 200 else None
    if parts is None or parts[0] not in ("fixed", "normal", "asymmetric", "below", "above"):
        hint = " A comma could mark decimals or thousands: write a decimal point." * ("," in text)
        raise InputError(
            f"cannot read the {what} {text!r}.{hint} Write 16.2, '16.2 +- 0.1', '16.2 +0.2 -0.1' or '>17.5'."
        )
    return parts


def _errors(entry: Entry, in_cell: tuple[float, ...]) -> tuple[float, float] | None:
    """Plus and minus, from the value's cell or from their own."""
    error = re.sub(r"^(±|\+/?-)\s*", "", entry.error)
    if in_cell and (error or entry.plus or entry.minus):
        raise InputError("the error is given twice, beside the value and in its own column. Keep one.")
    if sides := re.fullmatch(rf"\^?\+({NUMBER})\s*[/_]?\s*-({NUMBER})", error):
        in_cell = float(sides[1]), float(sides[2])
    elif entry.plus or entry.minus:
        if not (entry.plus and (entry.minus or error)):
            raise InputError("only one of the two errors is given. Give both.")
        in_cell = _number(entry.plus, "error"), abs(_number(entry.minus or error, "error"))
    elif error:
        in_cell = (_number(error, "error"),)
    return (in_cell[0], in_cell[-1]) if in_cell else None


def _sigmas(entry: Entry, form: str, in_flux: bool) -> float | None:
    """The n of a non-detection: NaN if it is not stated, and None for a detection."""
    flag = re.sub(r"(?i)\s*(sigma|σ)$", "", entry.limit).lower()
    form = {">": "above", "<": "below"}.get(flag, form)
    if form == ("above" if in_flux else "below"):
        wanted = "a flux below it, as in '<0.3'" if in_flux else "a magnitude above it, as in '>17.5'"
        raise InputError(f"{entry.value!r} is a limit on the bright side. A non-detection has {wanted}.")
    if flag in ("", "0", "0.0", "false", "no", "n", "f"):
        return math.nan if form in ("below", "above") else None
    if flag in ("true", "yes", "y", "t", "<", ">"):
        return math.nan
    if not 0 < (sigmas := _number(flag, "limit")) <= 10:
        raise InputError(
            f"limit is the n of an n-sigma non-detection, such as 5, not {flag}. Put the magnitude in mag."
        )
    return sigmas


def _scale(entry: Entry, unit: str, band: Band) -> tuple[float, float | None]:
    """What to add to reach a Vega magnitude; and for a linear value, the value of that zero."""
    said = {word.lower().removesuffix("mag") for word in re.findall(r"[A-Za-z]+", f"{entry.system} {unit}")} - {""}
    if entry.system and entry.system.lower().removesuffix("mag").strip() not in ("vega", "ab"):
        raise InputError(f"the system is {entry.system!r}. It must be Vega or AB.")
    is_flux = entry.kind == "flux" or (entry.kind in ("mag", "absolute") and bool(said - {"vega", "ab"}))
    is_ab = entry.kind == "ab" or "ab" in said
    if band.only and (band.only != ("flux" if is_flux else "mag") or is_ab):
        raise InputError(f"{band.name} has no known zero point, so it takes only {band.only}.")
    if not is_flux:
        offset = -2.5 * math.log10(AB_ZERO_POINT_JY / band.zero_point_jy) if is_ab else 0.0
        return offset, 1.0 if entry.kind == "ratio" else None
    if not unit:
        raise InputError("the flux has no unit. Put it in the header, as in 'flux (mJy)', or in a column 'unit'.")
    from astropy import units

    given, zero = astropy_unit(unit), band.zero_point * astropy_unit("wm2um")
    try:
        return 0.0, float(
            zero.to_value(given, units.spectral_density(band.wavelength * units.um) if band.wavelength else [])
        )
    except units.UnitsError:
        raise InputError(f"{unit!r} is not a unit of flux density, such as mJy or W/m2/um, nor mag.") from None


def _measurement(entry: Entry, band: Band, no_error: str) -> tuple[Measurement | None, str]:
    form, (value, *in_cell), cell_unit = _split(entry.value, "value")
    unit = cell_unit or entry.unit
    if entry.kind == "contrast" and not unit and 0 < value < 1:
        if value > 0.05:
            raise InputError(f"is the contrast {value:g} in mag or a ratio? Call the column delta_mag or flux_ratio.")
        entry = replace(entry, kind="ratio")
    offset, zero = _scale(entry, unit, band)
    host_error = 0.0
    if entry.kind in ("contrast", "ratio"):
        if not entry.host:
            raise InputError("a contrast needs the host's magnitude. Add a column host_mag.")
        _, (host, *host_errors), _ = _split(entry.host, "host's magnitude")
        offset += host
        host_error = _number(entry.host_error, "host's error") if entry.host_error else max(host_errors, default=0.0)
        if host_error < 0:
            raise InputError("the host's error is negative.")

    errors, sigmas, remark = _errors(entry, tuple(in_cell)), _sigmas(entry, form, zero is not None), ""
    if errors and zero is not None and entry.error_unit not in ("", unit) and not in_cell:
        ratio = zero / (_scale(entry, entry.error_unit, band)[1] or math.nan)
        errors = errors[0] * ratio, errors[1] * ratio
    if sigmas is None and (errors is None or max(errors) == 0) and no_error != "refuse":
        if no_error == "skip":
            return None, "Left out, having no error"
        sigmas = math.nan
    if sigmas is not None and math.isnan(sigmas):
        sigmas, remark = DEFAULT_SIGMAS, f"Taken as a {DEFAULT_SIGMAS:g} sigma non-detection"
    if sigmas is None and (errors is None or not min(errors) > 0):
        state = "missing" if errors is None else "negative" if min(errors) < 0 else f"{min(errors):g}"
        raise InputError(
            f"the error of {entry.band} is {state}. Give a positive error; or mark a non-detection, as in '>17.5'; "
            "or say what a missing error means, with --no-error skip or --no-error limit."
        )
    plus, minus = errors or (0.0, 0.0)
    found = Measurement(band.name, math.nan, absolute=entry.kind == "absolute")
    if zero is None:
        found = replace(found, mag=value + offset, plus=plus, minus=minus)
    elif sigmas is None and value < LEAST_DETECTION * (noise := 0.5 * (plus + minus)):
        found = replace(found, mag=offset - 2.5 * math.log10(noise / zero), signal=value / noise)
    elif value <= 0:
        raise InputError(f"a limit must be a positive flux, not {value:g}.")
    else:  # more flux is a smaller magnitude, so the two errors change places
        found = replace(
            found,
            mag=offset - 2.5 * math.log10(value / zero),
            plus=MAG_PER_LN * minus / value,
            minus=MAG_PER_LN * plus / value,
        )
    if not -5 < found.mag < 60 or (zero is None and value == 0 and entry.kind != "contrast"):
        raise InputError(
            f"{entry.value} {unit} is a magnitude of {found.mag:.4g} in {entry.band}, which cannot be real. Check the "
            "unit; leave a missing value empty; and write a non-detection as its limit, as in '>17.5'."
        )
    if sigmas is not None:
        return replace(
            found, mag=found.mag + 2.5 * math.log10(sigmas), plus=0.0, minus=0.0, signal=0.0, sigmas=sigmas
        ), remark
    if max(found.plus, found.minus) > 5:
        raise InputError(
            f"an error of {max(found.plus, found.minus):g} mag is a placeholder. Write a limit as '>17.5'."
        )
    if found.signal is None:
        found = replace(found, plus=math.hypot(found.plus, host_error), minus=math.hypot(found.minus, host_error))
    return found, remark
