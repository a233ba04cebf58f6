"""Companions' masses in the files of orvara and orbitize."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..io.tables.sources import Source, reading_as
from ..units import GRAVITATION, MEGAYEAR, SOLAR_MASS, Array

# orvara keeps its burn-in in the file; orbitize and plain tables do not.
_ORVARA_BURN = 0.5


@dataclass(frozen=True, eq=False)
class Chain:
    """Samples of one quantity.

    Attributes
    ----------
    values : (walkers, steps), or just (steps,).
    burn : the share of the steps to drop, unless the user says otherwise.
    weights : of each step, if they differ.
    unordered : why the first steps cannot be told, if they cannot.
    """

    values: Array
    label: str
    unit: str
    burn: float = 0.0
    weights: Array | None = None
    unordered: str = ""


def chosen_mass(file: Source, column: str | None, masses: list[str]) -> int:
    """Which of the companions' masses is meant."""
    if not masses:
        raise InputError(f"{file} holds no companion mass: its orbit was fitted with the total mass only.")
    if column is None and len(masses) == 1:
        return 0
    if column in masses:  # B_mass and b_mass are two bodies
        return masses.index(column)
    names = [name.lower() for name in masses]
    if column is None or column.lower() not in names:
        raise InputError(f"{file}: the companion masses are {', '.join(masses)}. Name one: samples(FILE, {masses[0]}).")
    return names.index(column.lower())


def read_orvara(file: Source, column: str | None) -> Chain | None:
    """None if the FITS file is a plain table."""
    from astropy.io import fits

    with reading_as("FITS", file), file.open() as stream, fits.open(stream) as units:
        chain = units[0].data
        if chain is not None and chain.size > 1:  # Octofitter's table stands behind an image of one pixel
            # Walkers x steps x (jitter, primary mass, then seven numbers for each companion, mass first).
            if chain.ndim != 3 or chain.shape[2] < 9 or (chain.shape[2] - 2) % 7:
                raise InputError(f"{file} holds no companion mass: it is not an orvara chain.")
            masses = [f"msec{index}" for index in range((chain.shape[2] - 2) // 7)]
            index = chosen_mass(file, "msec0" if column in ("2", "mass") and len(masses) == 1 else column, masses)
            return Chain(np.array(chain[:, :, 2 + 7 * index], float), masses[index], "solMass", _ORVARA_BURN)
        names = [name.lower() for name in units[1].columns.names]
        if not any(re.fullmatch(r"mpri|msec\d+", name) for name in names):
            return None
        masses = [name for name in names if re.fullmatch(r"msec\d+", name)]
        label = masses[chosen_mass(file, column, masses)]
        unit = units[1].columns[label].unit or "solMass"
        return Chain(np.array(units[1].data[label], float), label, unit, _ORVARA_BURN)


def read_orbitize(file: Source, column: str | None, name: str) -> Chain:
    """In any of its bases, walker by walker."""
    h5py = require("h5py", "hdf5")
    with reading_as("an orbitize result", file), file.open() as stream, h5py.File(stream, "r") as stored:
        if "post" not in stored:
            raise InputError(f"{file} holds no companion mass: it is not an orbitize result.")
        if _text(stored.attrs.get("sampler_name", "")) == "NestedSampler":
            raise InputError(
                f"{file} is of a nested run, which orbitize stores without its weights: those are not posterior "
                "samples. Save the mass column of sampler.dynesty_sampler.results.samples_equal() as a table."
            )
        post = stored["post"]
        if name == "parallax":  # it follows the orbits' elements
            elements = 7 if _text(stored.attrs.get("fitting_basis", "")) == "SemiAmp" else 6
            values, label, unit = (
                np.array(post[:, elements * int(stored.attrs["num_secondary_bodies"])], float),
                "plx",
                "mas",
            )
        else:
            (values, label), unit = _orbitize_masses(file, post, stored.attrs, column), "solMass"
        if "curr_pos" not in stored or stored["curr_pos"].ndim < 2:
            is_chain = _text(stored.attrs.get("sampler_name", "")) == "MCMC"
            return Chain(values, label, unit, unordered="it does not give the number of walkers" if is_chain else "")
        # With parallel tempering the coldest walkers come first, and only they are stored.
        ends = np.array(stored["curr_pos"]).reshape(-1, *stored["curr_pos"].shape[-2:])[0]
        if len(values) % len(ends) or _saved_in_pieces(post, ends):
            return Chain(values, label, unit, unordered="it was saved in pieces, whose lengths it does not give")
        return Chain(values.reshape(len(ends), -1), label, unit)


def _text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _saved_in_pieces(post: Any, ends: Array) -> bool:
    """Whether the first walker's last step stands among the later walkers', as after periodic saves or a restart."""
    steps = len(post) // len(ends)
    if np.isin(ends[0], post[steps - 1]).all():
        return False
    return any(np.any(post[steps:, index] == ends[0, 0]) for index in range(post.shape[1]))


def _orbitize_masses(file: Source, post: Any, attributes: Any, column: str | None) -> tuple[Array, str]:
    bodies, count = int(attributes.get("num_secondary_bodies", 1)), post.shape[1]
    if _text(attributes.get("fitting_basis", "")) == "SemiAmp":
        # Period, eccentricity, inclination, three angles and K for each companion; the star's mass comes last.
        body = chosen_mass(file, column, [f"m{body + 1}" for body in range(bodies)])
        period, eccentricity, inclination, amplitude = (post[:, 7 * body + index] for index in (0, 1, 2, 6))
        speed = 1e3 * amplitude * np.sqrt(1 - eccentricity**2) / np.sin(inclination)
        mass_function = 1e-6 * MEGAYEAR * period * speed**3 / (2 * np.pi * GRAVITATION * SOLAR_MASS)
        return _companion_mass(mass_function, post[:, count - 1]), f"m{body + 1}, from K{body + 1}"
    labels = [_text(label) for label in attributes.get("parameter_labels", ())]
    if not labels and attributes.get("fit_secondary_mass", False):
        # Since version 2 there are no labels: the companions' masses come last but for the star's.
        labels = [""] * (count - bodies - 1) + [f"m{body}" for body in (*range(1, bodies + 1), 0)]
    masses = [label for label in labels if re.fullmatch(r"m[1-9]\d*", label)]
    label = masses[chosen_mass(file, column, masses)]
    return np.array(post[:, labels.index(label)], float), label


def _companion_mass(mass_function: Array, star: Array) -> Array:
    """The m of m³ = f (m + M)². Each pass cuts the error of ln m to two thirds at most."""
    mass = np.cbrt(mass_function * star**2)
    for _ in range(60):
        mass = np.cbrt(mass_function * (mass + star) ** 2)
    return mass
