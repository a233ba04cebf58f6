"""Posterior samples from orvara, orbitize or a plain table, for ``samples(FILE, COLUMN, burn=SHARE)``."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError, require
from ..files import existing_file
from ..tables import key, read_table
from ..tables.reading import FITS_MARK, HDF5_MARK, reading_as, starts_with
from ..units import Array, in_unit
from .notation import Quantity

FEWEST_SAMPLES = 100
# orvara keeps its burn-in in the file; orbitize and plain tables do not.
_ORVARA_BURN = 0.5


def read_samples(quantity: Quantity, name: str) -> tuple[Array, str]:
    """The samples in our units, and a note of how they were read."""
    path, *words = quantity.arguments
    burns = [word for word in words if re.match(r"burn(_?in)?\s*=", word, re.IGNORECASE)]
    columns = [word for word in words if word not in burns]
    if len(columns) > 1 or len(burns) > 1:
        raise InputError(f"{name}: write samples(FILE), samples(FILE, COLUMN) or samples(FILE, COLUMN, burn=0.5).")
    file, column = existing_file(path), columns[0] if columns else None
    orbit = _orbitize(file, column) if starts_with(file, HDF5_MARK) else None
    orbit = orbit or (_orvara(file, column) if starts_with(file, FITS_MARK) else None)
    if orbit and name != "mass":
        raise InputError(f"{file} is an orbit fit, from which only the mass is read, not {name}.")
    values, label, unit, burn = orbit or _plain(file, column, name)
    if burns:
        share = burns[0].partition("=")[2].strip()
        if not re.fullmatch(r"0?\.\d+|0", share):
            raise InputError(f"{name}: burn is the share of the chain to drop, from 0 to below 1, not {share!r}.")
        burn = float(share)
    kept = in_unit(values[..., int(burn * values.shape[-1]) :].ravel(), quantity.unit or unit, name)
    if not np.isfinite(kept).all():
        raise InputError(f"{file}: {np.sum(~np.isfinite(kept))} samples of {label} are missing or not finite.")
    if kept.size < FEWEST_SAMPLES or np.ptp(kept) == 0:
        raise InputError(f"{file}: {label} needs at least {FEWEST_SAMPLES} samples, not all equal; it has {kept.size}.")
    low, median, high = np.quantile(kept, [0.16, 0.5, 0.84])
    read = f"{kept.size} samples of {label}, read in {quantity.unit or unit or 'the default unit'}"
    return kept, f"{read}, after a burn-in of {burn:.0%}: {median:.4g} +{high - median:.2g} -{median - low:.2g}"


def _chosen(file: Path, column: str | None, masses: list[str]) -> int:
    if not masses:
        raise InputError(f"{file} holds no companion mass: its orbit was fitted with the total mass only.")
    if column is None and len(masses) == 1:
        return 0
    if column is None or column.lower() not in masses:
        raise InputError(f"{file}: the companion masses are {', '.join(masses)}. Name one: samples(FILE, {masses[0]}).")
    return masses.index(column.lower())


def _orvara(file: Path, column: str | None) -> tuple[Array, str, str, float] | None:
    from astropy.io import fits

    with reading_as("FITS", file), fits.open(file) as units:
        chain = units[0].data
        if chain is not None:
            # Walkers x steps x (jitter, primary mass, then seven numbers for each companion, mass first).
            if chain.ndim != 3 or chain.shape[2] < 9 or (chain.shape[2] - 2) % 7:
                raise InputError(f"{file} holds no companion mass: it is not an orvara chain.")
            masses = [f"msec{index}" for index in range((chain.shape[2] - 2) // 7)]
            index = _chosen(file, "msec0" if column in ("2", "mass") and len(masses) == 1 else column, masses)
            return np.array(chain[:, :, 2 + 7 * index], float), masses[index], "solMass", _ORVARA_BURN
        names = [name.lower() for name in units[1].columns.names]
        if not any(re.fullmatch(r"mpri|msec\d+", name) for name in names):
            return None
        masses = [name for name in names if re.fullmatch(r"msec\d+", name)]
        label = masses[_chosen(file, column, masses)]
        return np.array(units[1].data[label], float), label, "solMass", _ORVARA_BURN


def _orbitize(file: Path, column: str | None) -> tuple[Array, str, str, float]:
    h5py = require("h5py", "hdf5")
    with reading_as("an orbitize result", file), h5py.File(file, "r") as stored:
        if "post" not in stored:
            raise InputError(f"{file} holds no companion mass: it is not an orbitize result.")
        count = stored["post"].shape[1]
        labels = [x.decode() if isinstance(x, bytes) else str(x) for x in stored.attrs.get("parameter_labels", ())]
        if not labels and stored.attrs.get("fit_secondary_mass", False):
            # Since version 2 there are no labels: the companions' masses come last but for the star's.
            bodies = int(stored.attrs["num_secondary_bodies"])
            labels = [""] * (count - bodies - 1) + [f"m{body}" for body in (*range(1, bodies + 1), 0)]
        masses = [label for label in labels if re.fullmatch(r"m[1-9]\d*", label)]
        label = masses[_chosen(file, column, masses)]
        return np.array(stored["post"][:, labels.index(label)], float), label, "solMass", 0.0


def _plain(file: Path, column: str | None, name: str) -> tuple[Array, str, str, float]:
    if starts_with(file, b"\x93NUMPY"):
        with reading_as("a NumPy array", file):
            table = read_table({name: np.load(file, allow_pickle=False).squeeze()})
    else:
        table = read_table(file)
    index = 0 if len(table.names) == 1 and not (column and table.names[0]) else table.find([key(column or name)])
    if index is None:
        held = "companion mass" if name == "mass" else name
        raise InputError(f"{file} holds no {held}: no column {column or name!r} among {', '.join(table.names[:30])}.")
    label, unit = table.names[index] or "its one column", table.units[index]
    # These names come from orbit fits, which work in solar masses.
    unit = unit or ("solMass" if re.fullmatch(r"msec\d*|m[1-9]|.*msun|.*msol", key(label)) else "")
    return table.numbers(index), label, unit, 0.0
