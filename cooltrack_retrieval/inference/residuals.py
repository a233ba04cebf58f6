"""Each datum against the posterior's predictions."""

from typing import Any

import numpy as np

from ..units import Array
from .companion import Companion

Residual = dict[str, Any]


def _row(name: str, label: str, predicted: Array, **fields: Any) -> Residual:
    lower, median, upper = np.quantile(predicted, [0.16, 0.5, 0.84]).tolist()
    return {"name": name, "companion": label, "predicted": median, "lower": lower, "upper": upper, **fields}


def residuals_of(companion: Companion, x: Array) -> list[Residual]:
    """One row for each datum. ``sigmas`` is observed minus predicted, over all the errors together.

    For a limit it is 0 unless the prediction breaks the limit.
    """
    values, rows = companion.values(x), []
    absolute, errors, shared = companion.magnitudes(companion.run(values)[0])
    for index, (point, (band, _)) in enumerate(zip(companion.data.photometry, companion.band_tables, strict=True)):
        predicted = (
            absolute[index] + values["modulus"] * (not point.absolute) + values["a_v"] * companion.extinction[index]
        )
        faint, error = point.signal is not None, 0.5 * (point.plus + point.minus)
        observed = point.limit if faint else point.mag
        own = float(np.hypot(error, np.median(errors[index])))
        spread = np.sqrt(own**2 + np.median(shared) ** 2 + np.median(values["model_error"]) ** 2 + 0.1 * faint)
        sigmas = float((observed - np.median(predicted)) / spread)
        fields = {"observed": observed, "plus": point.plus, "minus": point.minus, "limit": faint, "own_error": own}
        fields |= {
            "wavelength": band.wavelength,
            "absolute": point.absolute,
            "sigmas": max(sigmas, 0.0) if faint else sigmas,
        }
        rows.append(_row(point.band, companion.label, predicted, **fields))

    prediction = companion.predict(values)
    for name, datum in companion.data.bulk.items():
        predicted, (first, *rest) = getattr(prediction, name), datum.numbers
        middle = float(np.median(predicted))
        relative = {"log_l": 1 / middle, "radius": 0.0, "t_eff": 0.576}[name] * prediction.error["log_l"]
        surrogate = abs(middle) * np.median(np.hypot(relative, prediction.error["radius"] * (name == "radius")))
        if datum.form in ("normal", "asymmetric"):
            plus, minus, limit = rest[0], rest[-1], False
            sigmas = (first - middle) / np.hypot(plus if middle > first else minus, surrogate)
        else:
            low, high = {"below": (-np.inf, first), "above": (first, np.inf)}.get(datum.form, datum.numbers[:2])
            first = low if abs(low - middle) < abs(high - middle) else high
            plus, minus, limit = 0.0, 0.0, True
            sigmas = (np.clip(middle, low, high) - middle) / np.hypot(max(rest[1:], default=0.0), surrogate + 1e-9)
        fields = {"observed": first, "plus": plus, "minus": minus, "limit": limit, "sigmas": float(sigmas)}
        rows.append(_row(name, companion.label, predicted, **fields))
    return rows


def spectrum_fit_of(companion: Companion, x: Array) -> dict[str, Any]:
    """The spectrum, and the percentiles of its prediction."""
    assert companion.spectral is not None
    term = companion.spectral
    flux = companion.model_spectrum(companion.values(x))[0]
    lower, predicted, upper = np.quantile(flux, [0.16, 0.5, 0.84], axis=0)
    columns = {"wavelength": term.spectrum.wavelength, "flux": term.spectrum.flux, "error": term.error}
    columns |= {"predicted": predicted, "lower": lower, "upper": upper}
    return {name: values.tolist() for name, values in columns.items()}
