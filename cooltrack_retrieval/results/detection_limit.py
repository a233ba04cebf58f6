"""The mass above which every planet would have been seen."""

from dataclasses import replace

import numpy as np

from ..fit.companion import Companion
from ..fit.simulation import prior_values, simulate
from ..io.photometry.interpreting import DEFAULT_SIGMAS
from ..model.kernel import DatumForm, Status
from ..units import Array

PERCENTILES = (16, 50, 84)
_DRAWS, _MASSES = 256, 250


def covered(mags: Array, hot: Array) -> Array:
    """For one draw, the masses with a magnitude, from the last gap up. One that is only too hot makes no gap."""
    known = np.isfinite(mags)
    top = np.flatnonzero(known).max(initial=0)
    gap = np.flatnonzero(~known[:top] & ~hot[:top]).max(initial=-1)
    return np.flatnonzero(known & (np.arange(len(mags)) > gap))


def lightest_seen(ln_mass: Array, mags: Array, status: Array, hot: Array, depths: Array) -> Array:
    """For one draw, ln of the mass above which all are brighter than each depth; infinite beyond the model.

    A planet too hot for the band or too young for the table counts as seen, if a lighter one is.
    """
    span = covered(mags, hot)
    if not span.size:
        return np.full(depths.shape, -np.inf if (status == Status.OLD).all() else np.nan)
    ln_mass, mags = ln_mass[span], mags[span]
    faintest_above = np.maximum.accumulate(mags[::-1])[::-1]
    first = np.searchsorted(-faintest_above, -depths)  # the lightest from which on all are seen
    if len(mags) < 2:
        return np.where(first == 0, -np.inf, np.inf)
    at = np.clip(first, 1, len(mags) - 1)
    share = (mags[at - 1] - depths) / np.maximum(mags[at - 1] - mags[at], 1e-12)
    inside = ln_mass[at - 1] + share * (ln_mass[at] - ln_mass[at - 1])
    return np.where(first == 0, -np.inf, np.where(first == len(mags), np.inf, inside))


def would_have_seen(companion: Companion) -> list[float] | None:
    """`PERCENTILES` over the priors, for the deepest of its limits. None unless that is on the model."""
    if not companion.data.allow_any_fainter or companion.is_pair or companion.data.spectra:
        return None
    masses, (values, _) = np.geomspace(*companion.model.mass_range, _MASSES), prior_values(companion, _DRAWS, 0)
    planets = simulate(
        companion, companion.passbands.light, replace(values, model_error=0 * values.model_error), 0, masses
    )
    # Each limit as how far the planets are under it, and which are past its bright end.
    limits = zip(planets.mags, companion.data.photometry, planets.too_hot, strict=True)
    margins = [(mags - point.limit, hot) for mags, point, hot in limits]
    for name, datum in companion.data.bulk.items():
        limit = datum.high + (np.log10(DEFAULT_SIGMAS) if datum.form == DatumForm.UNDETECTED else 0)
        margins.append((limit - getattr(planets.bodies, name), planets.status == Status.YOUNG))
    if not margins:
        return None
    each = [
        [lightest_seen(np.log(masses), *draw, np.zeros(1))[0] for draw in zip(margin, planets.status, hot, strict=True)]
        for margin, hot in margins
    ]
    deepest = np.fmin.reduce(each)
    if np.isnan(deepest).all():
        return None
    found = np.nanpercentile(deepest, PERCENTILES, method="inverted_cdf")
    return np.exp(found).tolist() if np.isfinite(found).all() else None
