"""A band's predicted magnitudes, as estimates. Planets that are too cold for the model count as unseen."""

import numpy as np

from ..model.bands import Band
from ..model.kernel import NO_LIGHT
from ..units import Array
from .estimates import Estimate, estimate_of, written

HEADINGS = ("Vega mag", "µJy", "W m-2 µm-1")
_ONE_SIGMA = 0.16


def magnitude_estimate(mags: Array) -> Estimate:
    """Where its faint end has no magnitude, it is a limit."""
    estimate = estimate_of("", mags, "lower limit" if np.mean(mags >= NO_LIGHT) > _ONE_SIGMA else "two-sided")
    estimate["unit"] = "mag"
    return estimate


def shown(estimate: Estimate) -> str:
    if estimate.get("limit", 0) >= NO_LIGHT:
        return "too cold"
    return f"> {estimate['limit']:.1f}" if estimate["constraint"] == "lower limit" else written(estimate)


def band_estimates(band: Band, mags: Array) -> tuple[dict[str, Estimate], list[str]]:
    """For the JSON, and for a table with `HEADINGS`."""
    mag = magnitude_estimate(mags)
    if band.only == "mag":
        return {"mag": mag}, [shown(mag), "", ""]
    constraint, lit = "upper limit" if "limit" in mag else mag["constraint"], mags < NO_LIGHT
    flux = estimate_of("", lit * band.flux_of(mags), constraint)
    flux["unit"] = "W / (m2 um)"
    microjansky = estimate_of("", lit * 1e6 * band.zero_point_jy * 10 ** (-0.4 * mags), constraint)
    if "limit" in flux:
        return {"mag": mag, "flux": flux}, [shown(mag), f"< {microjansky['limit']:.2g}", f"< {flux['limit']:.2g}"]
    return {"mag": mag, "flux": flux}, [shown(mag), written(microjansky), f"{flux['median']:.3g}"]


def too_cold_note(label: str, mags: Array) -> list[str]:
    share = float(np.mean(mags >= NO_LIGHT))
    note = f"{share:.1%} are too cold for the model's {label}. They count as unseen, with a magnitude of {NO_LIGHT:g}."
    return [note] if share else []
