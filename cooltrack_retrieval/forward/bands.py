"""Photometric bands, and the short forms of their names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..errors import InputError, suggestion
from ..units import JANSKY_AT_ONE_MICRON, Array


@dataclass(frozen=True)
class Band:
    """A band of one model.

    Attributes
    ----------
    name : the SVO identifier.
    wavelength : the reference wavelength in µm, or 0 if it is unknown.
    zero_point : the flux of magnitude 0 in W m-2 µm-1.
    t_eff, log_g : the ranges over which the band is valid.
    error : the rms error with a mass or a node left out, in mag.
    approximation : what stands in for the real band, if anything does.
    only : "mag" or "flux" if the zero point is unknown, so that the other cannot be given.
    """

    name: str
    wavelength: float
    zero_point: float
    t_eff: tuple[float, float] = (0.0, 0.0)
    log_g: tuple[float, float] = (0.0, 0.0)
    error: float = 0.0
    approximation: str = ""
    only: str = ""

    @property
    def zero_point_jy(self) -> float:
        return self.zero_point * self.wavelength**2 / JANSKY_AT_ONE_MICRON


@dataclass(frozen=True, eq=False)
class Filter:
    """A photon-counting transmission curve; ``wavelength`` is in µm and ascends.

    ``zero_point_jy`` is derived from Vega if it is not given.
    """

    name: str
    wavelength: Array
    transmission: Array
    zero_point_jy: float | None = None

    def weights(self, wavelength: Array) -> tuple[Array, float]:
        """Weights that average a spectrum sampled at ``wavelength``, and the share of the curve outside it."""
        inner = wavelength[(wavelength > self.wavelength[0]) & (wavelength < self.wavelength[-1])]
        fine = np.unique(np.r_[np.linspace(self.wavelength[0], self.wavelength[-1], 2000), self.wavelength, inner])
        photons = np.interp(fine, self.wavelength, self.transmission) * fine * np.gradient(fine)
        inside = (fine >= wavelength[0]) & (fine <= wavelength[-1])
        position = np.interp(fine[inside], wavelength, np.arange(wavelength.size))
        left = np.minimum(position.astype(int), wavelength.size - 2)
        share = position - left
        weights = np.bincount(left, photons[inside] * (1 - share), wavelength.size)
        weights += np.bincount(left + 1, photons[inside] * share, wavelength.size)
        return weights / max(weights.sum(), 1e-300), float(photons[~inside].sum() / photons.sum())

    @property
    def pivot(self) -> float:
        """The wavelength that converts between mean F_nu and mean F_lambda."""
        grid, curve = self.wavelength, self.transmission
        return float(np.sqrt(np.trapezoid(curve * grid, grid) / np.trapezoid(curve / grid, grid)))


_SAME_WORD = {"vlt": "paranal", "irdis": "sphere", "allwise": "wise", "ch1": "i1", "ch2": "i2", "ch3": "i3"}
_SAME_WORD |= {"ch4": "i4", "wise1": "w1", "wise2": "w2", "wise3": "w3", "wise4": "w4"}


@cache
def _words(name: str) -> frozenset[str]:
    text = re.sub(r"['′’]", "p", name.lower())
    return frozenset(_SAME_WORD.get(word, word) for word in re.split(r"[\s/._,-]+", text) if word)


@cache
def _forms(name: str) -> tuple[list[frozenset[str]], frozenset[str]]:
    """The sets of words that each identify a band's filter, and all the words that may appear."""
    place, _, filter_name = name.rpartition(".") if "/" in name else ("", "", name)
    own = _words(filter_name) - {"sphere"}
    keys = [own]
    if dual := re.fullmatch(r"IRDIS_D_([A-Z])\d\d_(\d)", filter_name):
        keys.append(_words(dual[1] + dual[2]))
    elif single := re.fullmatch(r"IRDIS_[BN]_(\w+)", filter_name):
        keys.append(_words(single[1]))
    return keys, _words(place).union(*keys, {"bb", "db"} if "IRDIS" in name else ())


# Observers' short forms mean these, though a rarer band fits them too: H3 is in H23 and in H34.
_CUSTOMARY = {
    "Paranal/SPHERE.IRDIS_D_H23_2": "Paranal/SPHERE.IRDIS_N_H2",
    "Paranal/SPHERE.IRDIS_D_H23_3": "Paranal/SPHERE.IRDIS_D_H34_3",
}


def matching_bands(text: str, names: Iterable[str]) -> list[str]:
    """The full names that a short form could stand for."""
    names = list(names)
    if exact := [name for name in names if name.lower() == text.strip().lower()]:
        return exact
    words = _words(text)
    found = [name for name in names if words <= _forms(name)[1] and any(key <= words for key in _forms(name)[0])]
    return [name for name in found if name not in (_CUSTOMARY.get(other) for other in found)]


def full_band_name(text: str, names: Iterable[str]) -> str:
    """The one name among ``names`` that ``text`` stands for."""
    names = list(names)
    found = matching_bands(text, names)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"The band {text!r} is ambiguous. Write one of: {', '.join(found)}.")
    short_forms = {name.rpartition("/")[2]: name for name in names}
    short_forms |= {name.rpartition(".")[2]: name for name in names}
    hint = suggestion(text, names if "/" in text else short_forms)
    raise InputError(f"Unknown band {text!r}.{hint} `cooltrack bands` lists them.")
