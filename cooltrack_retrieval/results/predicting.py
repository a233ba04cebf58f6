"""What a fitted object would look like in other bands."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..fit.member import Member
from ..fit.prospects import UNSEEN
from ..fit.records import MemberRecord
from ..io.extinction import extinction_per_a_v
from ..model.bands import BandLike
from ..model.model import Model
from ..priors.assembly import prior_of
from ..units import Array, distance_modulus
from .predictive import drawn_magnitudes

_MOST_OUT_OF_RANGE = 0.5


def given_modulus(parallax: object, distance: object, count: int, generator: np.random.Generator) -> Array | None:
    """Draws of the distance modulus, if either is given."""
    if parallax is not None and distance is not None:
        raise InputError("Give the parallax or the distance, not both.")
    if parallax is not None:
        return distance_modulus(1e3 / prior_of("parallax", parallax).quantile(generator.random(count)))
    if distance is not None:
        return distance_modulus(prior_of("distance", distance).quantile(generator.random(count)))
    return None


def apparent_magnitudes(
    member: Member,
    record: MemberRecord,
    samples: Mapping[str, Array],
    bands: Sequence[BandLike],
    modulus: Array | None,
    generator: np.random.Generator,
    is_same_model: bool,
    white: bool = True,
) -> Array:
    """One for each sample and band, (n, bands). ``modulus`` serves a fit that had no distance of its own."""
    count = len(samples["age"])
    found = [band for band, _ in member.model.atmosphere.band_tables(bands)]
    if fluxes_only := [band.name for band in found if band.only == "flux"]:
        raise InputError(f"{fluxes_only[0]} has no known zero point, so it has no magnitude.")
    if member.parameter("parallax") or member.parameter("distance"):
        if modulus is not None:
            raise InputError("This fit has its own distance, which its photometry depends on. Give no other.")
        modulus = np.zeros(count)
    elif modulus is None and record["modulus"] is None:
        raise InputError("This fit was given no distance, which apparent magnitudes need. Give a parallax or distance.")
    elif modulus is None:
        modulus = generator.choice(np.array(record["modulus"]), count)
    mags = (
        drawn_magnitudes(member, samples, bands, generator, white=white, is_same_model=is_same_model)[0]
        + modulus[:, None]
    )
    if record["a_v"] is not None:
        extinction = extinction_per_a_v(np.array([band.wavelength for band in found]))
        mags += generator.choice(record["a_v"], (count, 1)) * extinction
    is_cold = samples[member.key("t_eff")][:, None] < [1.001 * band.t_eff[0] for band in found]
    is_cold |= samples[member.key("mass")][:, None] < member.model.mass_range[0]
    mags[np.isnan(mags) & is_cold] = UNSEEN
    for band, missing in zip(found, np.isnan(mags).mean(axis=0), strict=True):
        if missing > _MOST_OUT_OF_RANGE and not member.data.allow_any_fainter:
            t_eff, log_g = (float(np.median(samples[member.key(name)])) for name in ("t_eff", "log_g"))
            why = member.model.why_no_band(band, t_eff, log_g)
            raise InputError(f"{missing:.0%} of the posterior has no magnitude there. {why}")
    return mags


def as_fluxes(model: Model, band: BandLike, mags: Array) -> Array:
    """In W m-2 µm-1."""
    ((found, _),) = model.atmosphere.band_tables([band])
    if found.only == "mag":
        raise InputError(f"{found.name} has no known zero point, so it has no flux.")
    return found.flux_of(mags)
