"""The consensus model: its evolution under its atmosphere."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...citations import CONSENSUS_ATMOSPHERE, library_key
from ...model.coefficients import Compiled
from ...model.scatter import Scatter
from ...model.spectra import band_weights
from ...model.spline import Spline
from ..covered_bands import covered_bands, in_order
from .atmosphere import fit_atmosphere
from .calibration import DEGREES_OF_FREEDOM, MODEL_ERROR_SCALE
from .compiled_evolution import consensus_evolution
from .evolution import COLDEST
from .widths import as_model, with_errors

# The youngest Saturns are below the gravity of every grid, where the spectrum has stopped changing with it.
_LOWEST_LOG_G = 1.5


def _continued_level(amplitudes: Spline) -> Spline:
    gravity, temperature = amplitudes.knots
    more = int(np.ceil((gravity.low - _LOWEST_LOG_G) / gravity.step))
    wider = replace(gravity, low=gravity.low - more * gravity.step, size=gravity.size + more)
    return Spline((wider, temperature), np.pad(amplitudes.coefficients, [(more, 0), (0, 0), (0, 0)], mode="edge"))


def assembled(evolution: Compiled, atmosphere: Mapping[str, Spline]) -> Compiled:
    """Both halves as one model, from `consensus_evolution` and `fit_atmosphere`."""
    tables = {**evolution[1], **atmosphere, "spectra": _continued_level(atmosphere["spectra"])}
    scatter, (gravity, temperature) = Scatter(tables, DEGREES_OF_FREEDOM), tables["spectra"].knots
    low, high = scatter.wavelengths[[0, -1]].round(4).tolist()
    description = replace(
        evolution[0],
        summary="this project's own blend of published models, corrected by real dwarfs, with its error from nature",
        spectral_range=(low, high),
        scatter={"freedom": DEGREES_OF_FREEDOM, "model_error": MODEL_ERROR_SCALE},
        citations=list(
            {library_key(paper): paper for paper in (*evolution[0].citations, *CONSENSUS_ATMOSPHERE)}.values()
        ),
    )
    bands = covered_bands(description, tables)
    factors = scatter.factors(np.array([band_weights(band.name, scatter.wavelengths) for band in bands]))
    typical = np.median(scatter.errors(factors, tables["scatter"].knots), axis=(0, 1)).round(3).tolist()
    # A planet that stands at the end of its track, just under this, is too cold for the model and has no light.
    t_eff = round(COLDEST), round(float(np.exp(temperature.high)))
    bands = [
        replace(band, t_eff=t_eff, log_g=(_LOWEST_LOG_G, gravity.high), error=error)
        for band, error in zip(bands, typical, strict=True)
    ]
    return replace(description, bands=in_order(bands)), tables


def consensus(data: Path) -> Compiled:
    """From the folder of published tables."""
    return with_errors(data, as_model(assembled(consensus_evolution(data), fit_atmosphere(data))))
