"""``predict``, ``track`` and ``isochrone``."""

import json as json_module
import sys
from typing import Any

import numpy as np

from ..citations import Versions
from ..errors import InputError
from ..files import refuse_to_replace
from ..io.filters import curve_for, read_filter
from ..model.bands import BandLike
from ..model.catalogue import known_bands
from ..model.formation import NAMED_STARTS, single_start
from ..model.kernel import BULK
from ..model.model import Model, load_model, spread_of
from ..options import DEFAULT_MODEL
from ..priors.notation import parse
from ..text import aligned
from ..units import distance_modulus, shown_unit
from .columns import write_columns


def _number(text: str, name: str) -> float:
    quantity = parse(text, name)
    if quantity.form != "fixed":
        raise InputError(f"{name} = {text}: a prediction takes one value. For a range, use `cooltrack forecast`.")
    return quantity.numbers[0]


def _planet(flags: dict[str, Any]) -> tuple[Any, list[BandLike], dict[str, Any]]:
    """The start, the bands, and the numbers."""
    s0, columns = flags.pop("s0", None), flags.pop("filter_columns", None)
    curves = [read_filter(file, columns=columns) for file in flags.pop("filters", ())]
    named = [curve_for(label, curves, known_bands()) or label for label in flags.pop("bands", ())]
    bands: list[BandLike] = list(dict.fromkeys([*named, *curves]))
    s0 = s0 if s0 is None or s0.strip().isalpha() or s0.strip().lower() in NAMED_STARTS else _number(s0, "s0")
    return s0, bands, {name: _number(text, name) for name, text in flags.items()}


def predict(result: str | None = None, json: bool = False, **flags: Any) -> None:
    if result is None:
        if not {"mass", "age"} <= set(flags):
            raise InputError("Give --mass and --age; or a saved fit as --result.")
        _predict_planet(flags.pop("model", DEFAULT_MODEL), json, flags)
        return
    from .fitted_objects import predict_from_result

    parallax, distance = flags.pop("parallax", None), flags.pop("distance", None)
    if stray := set(flags) - {"bands", "filters", "filter_columns"}:
        raise InputError(f"--{min(stray).replace('_', '-')} has no meaning with --result, whose fit settles it.")
    predict_from_result(result, _planet(flags)[1], parallax, distance, json)


def _modulus(parallax: float | None, distance: float | None) -> float | None:
    given = [value for value in (parallax, distance) if value is not None]
    if len(given) > 1 or min(given, default=1) <= 0:
        raise InputError("Give the parallax or the distance, not both, and above 0.")
    return float(distance_modulus(np.array(distance or 1e3 / given[0]))) if given else None


def _predict_planet(model: str, json: bool, flags: dict[str, Any]) -> None:
    loaded, (s0, bands, numbers) = load_model(model), _planet(flags)
    mass, age = numbers.pop("mass"), numbers.pop("age")
    modulus = _modulus(numbers.pop("parallax", None), numbers.pop("distance", None))
    found, axes = loaded.predict(mass, age, s0, bands, **numbers), loaded.axis_values(numbers)
    start = single_start(s0, None, loaded.description.has_entropy, loaded.name)
    if not found.valid:
        raise InputError(loaded.why_not(np.array(mass), np.array(age), start, axes))
    for band, mag in found.magnitudes.values():
        if np.isnan(mag):
            raise InputError(loaded.why_no_band(band, float(found.t_eff), float(found.log_g)))
    values = {"mass": mass, "age": age, **{name: float(value) for name, value in axes.items()}}
    values |= {name: float(getattr(found, name)) for name in BULK if np.isfinite(getattr(found, name))}
    mags, fluxes = ({name: float(x) for name, x in by_band.items()} for by_band in (found.mag, found.flux))
    apparent = {} if modulus is None else {name: mag + modulus for name, mag in mags.items()}
    versions, errors = Versions(loaded.name, loaded.version), spread_of(loaded, mass, age, start, bands, axes)
    if json:
        shown = {**values, "mag": mags, "flux": fluxes, "error": errors} | (
            {"apparent_mag": apparent} if apparent else {}
        )
        print(json_module.dumps({**versions.to_dict(), **shown}, indent=1))
        return
    if values["t_int"] == values["t_eff"]:
        del values["t_int"]
    beside = {name: f" +- {float(f'{error:.2g}'):g}" for name, error in errors.items()}
    rows = [("model", loaded.name, f"version {loaded.version}, cooltrack {versions.package_version}")]
    rows += [(name, f"{value:.5g}{beside.get(name, '')}", shown_unit(name)) for name, value in values.items()]
    rows += [(name, f"{mag:.3f}{beside.get(name, '')}", "absolute Vega mag") for name, mag in mags.items()]
    rows += [(name, f"{mag:.3f}{beside.get(name, '')}", "apparent Vega mag") for name, mag in apparent.items()]
    print(aligned(rows + [(name, f"{flux:.4g}", "W m-2 µm-1 at the surface") for name, flux in fluxes.items()]))
    if errors:
        print("The errors are the model's: 68% of real bodies of this mass, age and start lie within them.")


def track(model: str = DEFAULT_MODEL, n: int = 500, **flags: Any) -> None:
    _write_curve(load_model(model), "mass", n, **flags)


def isochrone(model: str = DEFAULT_MODEL, n: int = 200, **flags: Any) -> None:
    _write_curve(load_model(model), "age", n, **flags)


def _write_curve(
    model: Model,
    held: str,
    n: int,
    errors: bool = False,
    out: str | None = None,
    json: bool = False,
    overwrite: bool = False,
    **flags: Any,
) -> None:
    """A track, at which the mass is ``held``, or an isochrone."""
    s0, bands, numbers = _planet(flags)
    if out:
        refuse_to_replace(out, overwrite)
    curve, along = (model.track, "age") if held == "mass" else (model.isochrone, "mass")
    found = curve(numbers.pop(held), s0, n, bands, errors=errors, **numbers)
    columns = {name: getattr(found, name) for name in (along, *BULK)}
    columns |= {f"flux_{band}": flux for band, flux in found.flux.items() if band not in found.mag}
    columns |= found.mag | {f"{name}_error": error for name, error in found.error.items()}
    for name in (name for name, (_, mag) in found.magnitudes.items() if np.isnan(mag).any()):
        outside = f"{name} is nan where the {curve.__name__} is outside its range"
        print(f"cooltrack: {outside}; see `cooltrack bands`.", file=sys.stderr)
    write_columns(columns, Versions(model.name, model.version), out, json)
