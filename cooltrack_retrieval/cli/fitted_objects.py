"""What follows a fit: ``predict --result`` and ``spectrum``."""

import json as json_module
import sys
import warnings
from collections.abc import Sequence

import numpy as np

from ..citations import Versions
from ..errors import CoolTrackWarning, InputError
from ..files import refuse_to_replace
from ..model.bands import BandLike
from ..results.estimates import HEADINGS, band_estimates, too_cold_note
from ..results.predictions import DEFAULT_CHANNELS
from ..results.result import load_result
from ..text import aligned
from ..units import Array
from .columns import write_columns


def predict_from_result(
    folder: str, bands: Sequence[BandLike], parallax: str | None, distance: str | None, json: bool
) -> None:
    if not bands:
        raise InputError("Name the bands to predict, with --bands or --filters.")
    result = load_result(folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoolTrackWarning)  # a change of model is among the notes
        predicted = result.predict(bands, parallax=parallax, distance=distance)
    model = result.fitted_model()
    tables, today = model.atmosphere.band_tables(bands), Versions(result.model, model.version)
    found = [band for _ in result.details["companions"] for band, _ in tables]
    records, rows, notes = {}, [["band", *HEADINGS]], []
    for (key, mags), band in zip(predicted.items(), found, strict=True):
        if missing := np.isnan(mags).mean():
            notes.append(f"{missing:.1%} of the posterior is outside the range of {key}, and is left out.")
        if missing == 1:
            raise InputError(f"The whole posterior is outside the range of {key}.")
        notes += too_cold_note(key, mags)
        if band.approximation:
            notes.append(f"{band.name} is approximate: {band.approximation}.")
        records[key], cells = band_estimates(band, mags[np.isfinite(mags)])
        rows.append([key, *cells])
    notes = list(dict.fromkeys(notes))
    if today != result.versions:
        notes.append(result.change_of_model() or f"The fit was made with {result.versions}.")
    notes += [f"The fit has the warning {code}." for code in dict.fromkeys(w["code"] for w in result.warnings)]
    if json:
        record = {**today.to_dict(), "fitted_with": result.versions.to_dict(), "bands": records, "notes": notes}
        print(json_module.dumps(record, indent=1))
        return
    print(f"{result.name or 'The object'} on {today}, with the model's error; medians and 68% intervals:")
    print("\n".join([aligned(rows), *(f"Note: {note}" for note in notes)]))


def _wavelengths(text: str) -> Array:
    try:
        low, high, count = [*map(float, text.split(",")), DEFAULT_CHANNELS][: max(3, text.count(",") + 1)]
        if 0 < low < high < np.inf and count >= 2 and count == int(count):
            return np.geomspace(low, high, int(count))
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"--wavelengths {text}: give the shortest and the longest in µm, and perhaps a count, as in 1,5,100."
    )


def spectrum(
    result: str,
    wavelengths: str | None = None,
    out: str | None = None,
    json: bool = False,
    overwrite: bool = False,
    **placing: str,
) -> None:
    if out:
        refuse_to_replace(out, overwrite)
    loaded = load_result(result)
    table = loaded.spectrum(None if wavelengths is None else _wavelengths(wavelengths), **placing)
    if note := loaded.change_of_model():
        print(f"cooltrack: {note}", file=sys.stderr)
    columns = {f"{name} ({'um' if name == 'wavelength' else 'W/m2/um'})": table[name].value for name in table.colnames}
    write_columns(columns, Versions(loaded.model, loaded.fitted_model().version), out, json)
