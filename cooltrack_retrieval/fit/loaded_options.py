"""Options that need no file: each holds what its file or table held, and `Retrieval` takes them all the same."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.model import Model
from ..options import OPTIONS, Given, Scope, Type, companions_in, names_in
from ..priors.assembly import is_array, quantity_of, stated
from ..priors.notation import as_text
from ..units import plain
from .observations import Photometry, spectra_of
from .target import Companion, ObservedSpectrum, Target

_VARIED = ("mass", "total_mass", "mass_ratio", "s0", "delay", "m_sin_i", "inclination")
_ABSORBED = ("photometry", "photometry_columns", "filters", "filter_columns", *names_in(Scope.SPECTRUM))


def with_samples_read(options: Given) -> dict[str, object]:
    """With each ``samples(FILE)`` read, each array as samples, and each tuple in the notation."""
    read = dict(options)
    for name, value in options.items():
        if name not in OPTIONS or OPTIONS[name].type not in (Type.PRIOR, Type.DATUM) or name in _ABSORBED:
            continue
        meant = "mass" if name == "total_mass" else name
        if isinstance(value, tuple):
            read[name] = as_text(value, meant)
        elif is_array(value) or (isinstance(value, str) and re.match(r"(?i)\s*samples\s*\(", value)):
            read[name] = (stated if OPTIONS[name].type == Type.PRIOR else quantity_of)(meant, value)
    return read


def loaded_options(shared: Given, system: Mapping[str, Given], companions: Sequence[Companion]) -> dict[str, object]:
    """The options of a target, with the data of its ``companions`` in place of their sources."""

    def others(given: Given) -> dict[str, object]:
        return {name: value for name, value in given.items() if name not in _ABSORBED and value is not None}

    if not system:
        return others(shared) | _data_of(companions[0])
    return others(shared) | {"companions": {one.label: others(system[one.label]) | _data_of(one) for one in companions}}


def _data_of(companion: Companion) -> dict[str, object]:
    data: dict[str, object] = {"spectrum": list(companion.spectra)} if companion.spectra else {}
    if companion.photometry is not None:
        data["photometry"] = replace(companion.photometry, filters={})
        if companion.photometry.filters:
            data["filters"] = list(companion.photometry.filters.values())
    return data


def photometry_in(given: Given, model: Model) -> Photometry | None:
    """Read now or before. Either way it takes the filters and the choice of bands that are given now."""
    source = given.get("photometry")
    if "photometry_columns" in given and (source is None or isinstance(source, Photometry)):
        raise InputError("photometry_columns says how to read a table of photometry. Give that table too.")
    if "filter_columns" in given and "filters" not in given:
        raise InputError("filter_columns says how to read filters' curves. Give those too.")
    if not isinstance(source, Photometry):
        return None if source is None else Photometry.read(given, model)
    now = Photometry.read({**given, "photometry": list(source.entries)}, model)
    return replace(source, filters=now.filters, skipped=now.skipped, no_error=now.no_error)


def spectra_in(given: Given, photometry: Photometry | None, model: Model) -> tuple[ObservedSpectrum, ...]:
    """Read now or before. Those read before can still take another resolution or calibration."""
    spectra = given.get("spectrum")
    if not (isinstance(spectra, list) and spectra and all(isinstance(one, ObservedSpectrum) for one in spectra)):
        return spectra_of(given, lambda: photometry.fluxes(model) if photometry else [])
    for name in set(names_in(Scope.SPECTRUM)) - {"spectrum", "resolution", "calibration"}:
        if name in given:
            raise InputError(f"{name} says how to read a spectrum, and the stored one is read. Give the spectrum too.")
    spectra = [_calibrated(one, one.calibration) for one in spectra]
    for name, changed in (("resolution", _resolved), ("calibration", _calibrated)):
        if name in given:
            value = given[name]
            values = list(value) if isinstance(value, list | tuple) else [value]
            if len(values) not in (1, len(spectra)):
                raise InputError(f"Give {name} once, or once for each of the {len(spectra)} stored spectra.")
            spectra = list(map(changed, spectra, values * len(spectra)))
    return tuple(spectra)


def _is_nothing(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in ("", "-", "none"))


def _calibrated(observed: ObservedSpectrum, prior: object) -> ObservedSpectrum:
    return replace(observed, calibration=None if _is_nothing(prior) else stated("calibration", prior))


def _resolved(observed: ObservedSpectrum, resolution: object) -> ObservedSpectrum:
    if _is_nothing(resolution):
        return replace(observed, spectrum=replace(observed.spectrum, resolution=None))
    power, shape = plain(resolution, "resolution").ravel(), observed.spectrum.wavelength.shape
    if power.shape not in ((1,), shape) or not (power > 1).all():
        raise InputError(f"resolution must be above 1: one number, or one for each of the {shape[0]} channels.")
    return replace(observed, spectrum=replace(observed.spectrum, resolution=np.broadcast_to(power, shape)))


def restated(target: Target) -> Target:
    """With options that say what a comparison has made of its age, masses, starts and delays."""

    def varied(given: Given, companion: Companion) -> dict[str, object]:
        # A limit that cuts nothing stands for the default prior.
        total = companion.total_mass or ("> 0" if companion.samples_total else None)
        now: dict[str, object] = {
            "mass": companion.mass,
            "total_mass": total,
            "mass_ratio": companion.mass_ratio,
            "s0": companion.start,
        }
        now |= {"delay": companion.delay, "m_sin_i": None, "inclination": None}  # the mass has those in it
        return {name: value for name, value in {**given, **now}.items() if value is not None}

    shared = {**target.options, "age": target.age}
    if not target.is_system:
        return replace(target, options=varied(shared, target.companions[0]))
    system = companions_in(shared)
    shared = {name: value for name, value in shared.items() if name not in _VARIED}
    shared["companions"] = {one.label: varied(system[one.label], one) for one in target.companions}
    return replace(target, options=shared)
