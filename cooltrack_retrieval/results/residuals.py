"""Each datum against the posterior's predictions."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

import numpy as np

from ..fit.bins import flux_of
from ..fit.data import BulkDatum
from ..fit.member import Member
from ..model.kernel.layout import Datum
from ..units import Array
from .predictive import Sources, drawn_magnitudes, some_of

_FAINT_ERROR = 0.3  # mag: about what the noise moves a 3 sigma limit by
_SPECTRUM_SAMPLES = 100


class Residual(TypedDict):
    """``predicted``, ``lower`` and ``upper`` are percentiles of what the object has, the model's error included.

    ``sigmas`` is observed minus predicted, over ``error``: the measurement's, with the fitted ``model_error``.
    For a limit it is 0 unless the prediction breaks the limit. ``own_error`` has the model's in place of that.
    """

    name: str
    companion: str
    predicted: float
    lower: float
    upper: float
    observed: float
    plus: float
    minus: float
    limit: bool
    sigmas: float
    error: NotRequired[float]  # not in results of format 1
    own_error: NotRequired[float]
    wavelength: NotRequired[float]
    absolute: NotRequired[bool]


def residuals_of(member: Member, samples: Mapping[str, Array], generator: np.random.Generator) -> list[Residual]:
    """One row for each datum but a spectrum."""
    rows = _photometry_rows(member, samples, generator)
    for name, datum in member.data.bulk.items():
        key = member.key("total_log_l" if member.is_pair else name)
        rows.append(_bulk_row(name, member.label, datum, samples[key]))
    return rows


def _photometry_rows(member: Member, samples: Mapping[str, Array], generator: np.random.Generator) -> list[Residual]:
    data, passbands, rows = member.data, member.passbands, []
    own = [index for index, source in enumerate(data.sources) if source is None]
    if not own:
        return []
    bands = [data.bands[index] for index in own]
    drawn, scales = drawn_magnitudes(member, samples, bands, generator, white=False, saturate=False)
    sources = Sources.of(member, samples)
    errors = np.median(passbands.magnitudes([passbands.tables[index] for index in own], sources.bodies[0])[1], axis=0)
    scatter = float(np.median(sources.values.model_error) * np.sqrt(max(np.median(scales), 1.0)))
    for index, mags, model in zip(own, drawn.T, errors, strict=True):
        point = data.photometry[index]
        faint, mags = point.signal is not None, mags - sources.values.modulus * point.absolute
        observed = point.limit if faint else point.mag
        # What is too faint for the table is at least as faint as the faintest that is on it.
        mags = np.nan_to_num(mags, nan=np.nanmax(mags, initial=observed))
        lower, predicted, upper = np.quantile(mags, [0.16, 0.5, 0.84]).tolist()
        measured = _FAINT_ERROR if faint else point.plus if predicted > observed else point.minus
        error = float(np.hypot(measured, scatter))
        sigmas = (observed - predicted) / error
        rows.append(
            Residual(
                name=point.band,
                companion=member.label,
                predicted=predicted,
                lower=lower,
                upper=upper,
                observed=observed,
                plus=point.plus,
                minus=point.minus,
                limit=faint,
                sigmas=max(sigmas, 0.0) if faint else sigmas,
                error=error,
                own_error=float(np.hypot(0.5 * (point.plus + point.minus), model)),
                wavelength=passbands.bands[index].wavelength,
                absolute=point.absolute,
            )
        )
    return rows


def _bulk_row(name: str, label: str, datum: BulkDatum, values: Array) -> Residual:
    lower, predicted, upper = np.quantile(values, [0.16, 0.5, 0.84]).tolist()
    low, high, measured = datum.low, datum.upper_bound, datum.form == Datum.MEASURED
    error = datum.above if predicted > high else datum.below
    if datum.form == Datum.UNDETECTED:
        error = _FAINT_ERROR / 2.5
    miss = min(max(predicted, low), high) - predicted
    return Residual(
        name=name,
        companion=label,
        predicted=predicted,
        lower=lower,
        upper=upper,
        observed=low if abs(low - predicted) < abs(high - predicted) else high,
        plus=datum.above if measured else 0.0,
        minus=datum.below if measured else 0.0,
        limit=not measured,
        sigmas=miss / (error or 0.5 * (upper - lower) or 1.0),
        error=error,
    )


def spectrum_fit_of(member: Member, samples: Mapping[str, Array]) -> dict[str, list[float]]:
    """Its spectra, binned for showing, and the percentiles of their prediction. ``spectrum`` tells them apart."""
    samples, generator, parts = some_of(samples, slice(_SPECTRUM_SAMPLES)), np.random.default_rng(0), []
    calibrations = Sources.of(member, samples).values.calibrations
    for index, (fitted, calibration) in enumerate(zip(member.data.spectra, calibrations, strict=True)):
        bins = fitted.channels.for_showing()
        mags = drawn_magnitudes(member, samples, bins.curves, generator, white=False)[0]
        flux = np.nan_to_num(flux_of(mags)) * calibration[:, None]
        percentiles = np.quantile(flux, [0.5, 0.16, 0.84], axis=0)
        parts.append([bins.wavelength, bins.flux, bins.error, *percentiles, np.full(len(bins.flux), index)])
    names = ("wavelength", "flux", "error", "predicted", "lower", "upper", "spectrum")
    return dict(zip(names, np.hstack(parts).tolist(), strict=True))
