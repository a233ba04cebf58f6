"""Ties the luminosity of a model spectrum to the track's."""

import math
from copy import copy

import numpy as np

from ...errors import InputError
from ...units import SECOND_RADIATION_CONSTANT, SOLAR_LUMINOSITY, Array
from .evolution import Planet
from .interface import Fixed, ModelFunction, Parameters, Returned, is_free

LUMINOSITY_RANGE = (0.9, 14.0)  # µm
# petitRADTRANS adds this parameter to ln L once. A third return value would count once for each data set.
_WEIGHT = "log_prior_weight"
# At zero, these take a disk's light and the extinction out of the stock models' spectra.
_SURROUNDINGS = ("disk_radius", "v_band_extinction")

Point = dict[str, bytes | str]


def log_luminosity(wavelength: Array, flux: Array, t_eff: float, distance: float) -> float:
    """log L / L☉ of a spectrum (µm, W/m²/µm) seen from ``distance`` (cm), with blackbody tails at its ends."""
    if wavelength.min() > LUMINOSITY_RANGE[0] or wavelength.max() < LUMINOSITY_RANGE[1]:
        raise InputError(
            f"{wavelength.min():.3g} to {wavelength.max():.3g} µm is too narrow to give a luminosity, which needs "
            f"{LUMINOSITY_RANGE[0]} to {LUMINOSITY_RANGE[1]:g}. Pass a wide, coarse Radtrans as luminosity_atmosphere."
        )
    wavelength, flux = (values[np.argsort(wavelength)] for values in (wavelength, flux))

    def planck(at: Array) -> Array:
        return at**-5 / np.expm1(np.minimum(SECOND_RADIATION_CONSTANT / (at * t_eff), 600))

    total = np.trapezoid(flux, wavelength)
    for end, near, far in (
        (wavelength[0], wavelength < 1.1 * wavelength[0], 0.1),
        (wavelength[-1], wavelength > wavelength[-1] / 1.1, 50),
    ):
        tail = np.geomspace(end, end * far, 100)
        total += abs(np.trapezoid(planck(tail), tail)) * flux[near].sum() / planck(wavelength[near]).sum()
    return math.log10(4 * math.pi * (distance / 100) ** 2 * total / SOLAR_LUMINOSITY) if total > 0 else math.nan


def _point_of(parameters: Parameters) -> Point:
    """Equal only where every parameter is, the fixed ones too."""
    values = {name: entry.value for name, entry in parameters.items() if name != _WEIGHT}
    return {name: value.tobytes() if isinstance(value, np.ndarray) else repr(value) for name, value in values.items()}


class _TiedWeight(Fixed):
    """A ``log_prior_weight`` that keeps the tie's term apart, since models overwrite its value in place."""

    def __init__(self, theirs: float, term: float, point: Point) -> None:
        super().__init__(_WEIGHT, theirs)
        self.term, self.point = term, point

    @property
    def value(self) -> float:
        return self.theirs + self.term

    @value.setter
    def value(self, theirs: float) -> None:
        self.theirs = theirs


def take_term_out(parameters: Parameters) -> _TiedWeight | None:
    """Leave a model only its own weight to see. Returns the tied weight, if it is of this very point."""
    weight = parameters.get(_WEIGHT)
    if not isinstance(weight, _TiedWeight):
        return None
    parameters[_WEIGHT] = Fixed(_WEIGHT, weight.theirs)
    return weight if weight.point == _point_of(parameters) else None


def add_term(parameters: Parameters, term: float) -> None:
    """Add the tie's ln L to whatever weight the user or the model has set."""
    if is_free(parameters, _WEIGHT):
        raise InputError(f"{_WEIGHT} must be fixed, as the luminosity tie adds to it.")
    theirs = parameters[_WEIGHT].value if _WEIGHT in parameters else None
    parameters[_WEIGHT] = _TiedWeight(theirs or 0.0, term, _point_of(parameters))


class Tie:
    """A Gaussian of ``error`` dex in log L. ``atmosphere`` is a wide Radtrans, if the data's are too narrow."""

    def __init__(self, function: ModelFunction, error: float, atmosphere: object) -> None:
        self.function, self.error, self.atmosphere = function, error, atmosphere
        self._last_point: Point | None = None
        self._last_log_l = math.nan

    def term(self, planet: Planet, radtrans: object, parameters: Parameters, spectrum: Returned, amr: bool) -> float:
        """Its ln L, given the ``spectrum`` just made with ``radtrans``. NaN if there is no luminosity."""
        if self.atmosphere is None:
            if any(name in parameters and parameters[name].value for name in _SURROUNDINGS):
                spectrum = self._planet_alone(radtrans, parameters, amr)
            log_l = _luminosity_of(spectrum, planet, parameters)
        else:
            if (point := _point_of(parameters)) != self._last_point:  # each data set asks for the same point
                spectrum = self._planet_alone(self.atmosphere, parameters, amr)
                self._last_point, self._last_log_l = point, _luminosity_of(spectrum, planet, parameters)
            log_l = self._last_log_l
        return -0.5 * ((log_l - planet.log_l) / self.error) ** 2 - math.log(self.error * math.sqrt(2 * math.pi))

    def _planet_alone(self, radtrans: object, parameters: Parameters, amr: bool) -> Returned:
        # Copies, so that what the model writes in this further call is not seen by the retrieval.
        own = {name: copy(entry) for name, entry in parameters.items()}
        own |= {name: Fixed(name, 0.0) for name in _SURROUNDINGS if name in own}
        return self.function(radtrans, own, False, amr)


def _luminosity_of(spectrum: Returned, planet: Planet, parameters: Parameters) -> float:
    wavelength, flux = spectrum[:2]
    if flux is None:
        return math.nan
    return log_luminosity(np.asarray(wavelength), np.asarray(flux), planet.t_eff, parameters["D_pl"].value)
