"""Reads posterior samples for ``samples(FILE, COLUMN, burn=SHARE)``.

They may come from an orbit fit (orvara, orbitize, Octofitter), an atmospheric retrieval (MultiNest, petitRADTRANS,
species, TauREx, dynesty), or a plain table.
"""

import hashlib
import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, Note, input_warning, require, split_notes, text_of, warn_of_input
from ..priors.notation import Quantity, Samples
from ..units import GRAVITATION, MEGAYEAR, SOLAR_MASS, Array, in_unit, plain, unit_of
from .tables import Table, key, read_table
from .tables.cells import is_placeholder
from .tables.column_names import COLUMN_NAMES, is_synonym
from .tables.sources import FITS_MARK, HDF5_MARK, NUMPY_MARK, ZIP_MARK, Source, opened, reading_as
from .tables.stated_units import with_stated_units
from .tables.unit_names import same_unit, split_scale, standard_spelling

if TYPE_CHECKING:
    import h5py

# orvara keeps its burn-in in the file; orbitize and plain tables do not.
_ORVARA_BURN = 0.5
_MULTINEST = "post_equal_weights.dat"
_PICKLE_MARK = b"\x80"
FEWEST_SAMPLES = 100
FEWEST_EFFECTIVE_SAMPLES = 20
_MOST_ROWS = 6000


@dataclass(frozen=True, eq=False)
class Chain:
    """The samples of one quantity, as a file holds them.

    Attributes
    ----------
    values : ndarray
        Of shape (walkers, steps) or (steps,), in ``unit``.
    label : str
        What the file calls the quantity.
    unit : str
        The unit of the values; empty for our default.
    burn : float
        The fraction of the steps to drop, unless the user gives another.
    weights : ndarray or None
        Of the same shape as ``values``; None if they are equal.
    unordered : str
        Why the first steps cannot be identified, if they cannot.
    """

    values: Array
    label: str
    unit: str
    burn: float = 0.0
    weights: Array | None = None
    unordered: str = ""


def _chosen_mass(file: Source, column: str | None, masses: list[str]) -> int:
    """Return the index in ``masses`` of the companion that ``column`` names. A single companion needs no name."""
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


def _read_orvara(file: Source, column: str | None) -> Chain | None:
    """Read a companion's mass from an orvara chain. Return None if the FITS file is a plain table."""
    from astropy.io import fits

    with reading_as("FITS", file), file.open() as stream, fits.open(stream) as units:
        chain = units[0].data
        if chain is not None and chain.size > 1:  # Octofitter's table stands behind an image of one pixel
            # Walkers x steps x (jitter, primary mass, then seven numbers for each companion, mass first).
            if chain.ndim != 3 or chain.shape[2] < 9 or (chain.shape[2] - 2) % 7:
                raise InputError(f"{file} holds no companion mass: it is not an orvara chain.")
            masses = [f"msec{index}" for index in range((chain.shape[2] - 2) // 7)]
            index = _chosen_mass(file, "msec0" if column in ("2", "mass") and len(masses) == 1 else column, masses)
            return Chain(np.array(chain[:, :, 2 + 7 * index], float), masses[index], "solMass", _ORVARA_BURN)
        names = [name.lower() for name in units[1].columns.names]
        if not any(re.fullmatch(r"mpri|msec\d+", name) for name in names):
            return None
        masses = [name for name in names if re.fullmatch(r"msec\d+", name)]
        label = masses[_chosen_mass(file, column, masses)]
        unit = units[1].columns[label].unit or "solMass"
        return Chain(np.array(units[1].data[label], float), label, unit, _ORVARA_BURN)


def _read_orbitize(file: Source, column: str | None, name: str) -> Chain:
    """Read a companion's mass, or the parallax, from an orbitize result in any of its bases."""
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


def _saved_in_pieces(post: "h5py.Dataset", ends: Array) -> bool:
    """Return whether the first walker's last step lies among later walkers' rows, as after periodic saves."""
    steps = len(post) // len(ends)
    if np.isin(ends[0], post[steps - 1]).all():
        return False
    return any(np.any(post[steps:, index] == ends[0, 0]) for index in range(post.shape[1]))


def _orbitize_masses(
    file: Source, post: "h5py.Dataset", attributes: "h5py.AttributeManager", column: str | None
) -> tuple[Array, str]:
    bodies, count = int(attributes.get("num_secondary_bodies", 1)), post.shape[1]
    if _text(attributes.get("fitting_basis", "")) == "SemiAmp":
        # Period, eccentricity, inclination, three angles and K for each companion; the star's mass comes last.
        body = _chosen_mass(file, column, [f"m{body + 1}" for body in range(bodies)])
        period, eccentricity, inclination, amplitude = (post[:, 7 * body + index] for index in (0, 1, 2, 6))
        speed = 1e3 * amplitude * np.sqrt(1 - eccentricity**2) / np.sin(inclination)
        mass_function = 1e-6 * MEGAYEAR * period * speed**3 / (2 * np.pi * GRAVITATION * SOLAR_MASS)
        return _companion_mass(mass_function, post[:, count - 1]), f"m{body + 1}, from K{body + 1}"
    labels = [_text(label) for label in attributes.get("parameter_labels", ())]
    if not labels and attributes.get("fit_secondary_mass", False):
        # Since version 2 there are no labels: the companions' masses come last but for the star's.
        labels = [""] * (count - bodies - 1) + [f"m{body}" for body in (*range(1, bodies + 1), 0)]
    masses = [label for label in labels if re.fullmatch(r"m[1-9]\d*", label)]
    label = masses[_chosen_mass(file, column, masses)]
    return np.array(post[:, labels.index(label)], float), label


def _companion_mass(mass_function: Array, star: Array) -> Array:
    """Solve m³ = f (m + M)² for m by iteration. Each pass shrinks the error of ln m by at least a third."""
    mass = np.cbrt(mass_function * star**2)
    for _ in range(60):
        mass = np.cbrt(mass_function * (mass + star) ** 2)
    return mass


def _retrieval_table(file: Source, column: str | None, name: str) -> tuple[Table, str | None] | None:
    """Return a retrieval's samples with their units, and the column to read; None if the file is no retrieval's."""
    if file.starts_with(_PICKLE_MARK):
        raise InputError(
            f"{file} is a pickle, which could run any code, and is not opened. "
            "Save dynesty's results with numpy.savez(FILE, **sampler.results.asdict())."
        )
    if file.name.endswith(_MULTINEST):
        columns = _multinest(file)
    elif file.starts_with(ZIP_MARK) and file.name.endswith(".npz"):
        columns = _dynesty(file)
    elif file.starts_with(HDF5_MARK):
        tag, _, own = (column or "").rpartition("/")
        columns, column = _in_hdf5(file, tag), own or None
    else:
        return None
    if not columns:
        return None
    table = replace(read_table(columns), source=file.name)
    meaning = f"retrieval.{name}"
    meant = next((own for own in columns if meaning in COLUMN_NAMES and is_synonym(own, meaning)), None)
    return replace(table, units=[_unit_by_size(*pair) for pair in columns.items()]), column or meant


def _unit_by_size(name: str, values: Array) -> str:
    """Infer a column's unit from its size: petitRADTRANS works in cgs, and the other codes in Jupiter's units."""
    typical = float(np.nanmedian(values))
    if (key(name) == "radius" or is_synonym(name, "retrieval.radius")) and typical > 1e6:
        return "cm"
    return "g" if (key(name) == "mass" or is_synonym(name, "retrieval.mass")) and typical > 1e20 else ""


def _multinest(file: Source) -> dict[str, Array]:
    """Read MultiNest's equally weighted samples, without ln L. Their names are in a JSON file beside them."""
    # Fortran drops the E of an exponent of three digits.
    lines = re.sub(r"(?<=\d)([+-]\d{3})", r"E\1", file.text()).splitlines()
    with reading_as("MultiNest's samples", file):
        rows = np.loadtxt(lines, ndmin=2)[:, :-1]
    beside = Path(file.name.removesuffix(_MULTINEST) + "params.json")
    if not beside.is_file():
        return {f"column {at + 1}": values for at, values in enumerate(rows.T)}
    listing = opened(str(beside))
    with reading_as("a list of names", listing):
        names = [str(name) for name in json.loads(listing.text())]
    if len(names) != rows.shape[1]:
        raise InputError(f"{beside} has {len(names)} names, but {file} has {rows.shape[1]} parameters.")
    return dict(zip(names, rows.T, strict=True))


def _dynesty(file: Source) -> dict[str, Array]:
    with reading_as("NumPy arrays", file), file.open() as stream, np.load(stream, allow_pickle=False) as stored:
        if not {"samples", "logwt"} <= set(stored.files):
            raise InputError(f"{file} holds no results of dynesty, which have the arrays samples and logwt.")
        columns = {f"column {at + 1}": values for at, values in enumerate(stored["samples"].T)}
        return columns | {"log_weight": stored["logwt"]}


def _in_hdf5(file: Source, tag: str) -> dict[str, Array]:
    h5py = require("h5py", "hdf5")
    with reading_as("HDF5", file), file.open() as stream, h5py.File(stream, "r") as stored:
        if "results/fit" in stored:
            return _species(_chosen_posterior(stored["results/fit"], tag, file))
        if "Output/Solutions" in stored:
            return _taurex(_chosen_posterior(stored["Output/Solutions"], tag, file))
    return {}


def _chosen_posterior(group: "h5py.Group", tag: str, file: Source) -> "h5py.Group":
    tags = [name for name, own in group.items() if hasattr(own, "keys") and ("samples" in own or "tracedata" in own)]
    if tag in tags or (len(tags) == 1 and not tag):
        return group[tag or tags[0]]
    if not tags:
        raise InputError(f"{file} holds no posterior samples.")
    raise InputError(f"{file} holds the posteriors {', '.join(tags)}. Name one, as in samples(FILE, {tags[0]}/radius).")


def _species(fit: "h5py.Group") -> dict[str, Array]:
    samples = fit["samples"]
    rows = np.array(samples, float).reshape(-1, samples.shape[-1])
    return {str(samples.attrs[f"parameter{at}"]): values for at, values in enumerate(rows.T)}


def _taurex(solution: "h5py.Group") -> dict[str, Array]:
    groups = [solution[name] for name in ("fit_params", "derived_params") if name in solution]
    traces = {
        name.removesuffix("_derived"): np.array(own["trace"], float) for group in groups for name, own in group.items()
    }
    return traces | {"weight": np.array(solution["weights"], float)}


def read_samples(quantity: Quantity, name: str) -> Samples:
    """Read the samples that a ``samples(...)`` quantity refers to.

    Parameters
    ----------
    quantity : Quantity
        The parsed text, with the file, and any column, burn-in and unit.
    name : str
        The parameter that the samples are of, such as "mass".

    Returns
    -------
    Samples
        Equally weighted samples in the parameter's default unit, after the burn-in.
    """
    path, *words = quantity.arguments
    burns = [word for word in words if re.match(r"burn(_?in)?\s*=", word, re.IGNORECASE)]
    columns = [word for word in words if word not in burns]
    if len(columns) > 1 or len(burns) > 1:
        raise InputError(f"{name}: write samples(FILE), samples(FILE, COLUMN) or samples(FILE, COLUMN, burn=0.5).")
    file, column = opened(path), columns[0] if columns else None
    retrieval = _retrieval_table(file, column, name)
    orbit = _read_orbitize(file, column, name) if file.starts_with(HDF5_MARK) and not retrieval else None
    orbit = orbit or (_read_orvara(file, column) if file.starts_with(FITS_MARK) else None)
    if orbit and name != "mass" and not (name == "parallax" and orbit.unit == "mas"):
        raise InputError(f"{file} is an orbit fit, from which only the mass is read, not {name}.")
    table, column = retrieval or (None, column)
    chain, remarks = (
        (orbit, [])
        if orbit
        else _chain_in_table(
            table if table is not None else _table(file, column, name), file, column, name, quantity.unit
        )
    )
    burn = _burn_fraction(burns[0], name) if burns else chain.burn
    if burn and chain.unordered:
        raise InputError(f"{file}: burn cannot find the first steps, since {chain.unordered}. Cut the chains first.")
    start, unit = int(burn * chain.values.shape[-1]), quantity.unit or chain.unit
    scale, bare = split_scale(unit)
    kept = in_unit(scale * chain.values[..., start:].ravel(), standard_spelling(bare), name)
    if not np.isfinite(kept).all():
        raise InputError(f"{file}: {np.sum(~np.isfinite(kept))} samples of {chain.label} are missing or not finite.")
    _refuse_placeholders(chain.values[..., start:].ravel(), file, chain.label)
    if kept.size < FEWEST_SAMPLES or np.ptp(kept) == 0:
        raise InputError(
            f"{file}: {chain.label} needs at least {FEWEST_SAMPLES} samples, not all equal; it has {kept.size}."
        )
    read = f"{kept.size} samples of {chain.label}, read in {unit or 'the default unit'}"
    rows, posterior = (
        _resample(kept, np.ones(kept.size), kept.size),
        f"{Path(path).resolve()} {columns[0].rpartition('/')[0] if columns and retrieval else ''} {kept.size}",
    )
    if chain.weights is not None:
        weights = chain.weights[..., start:].ravel()
        effective, order = _effective_size(weights, file), np.argsort(kept)
        # Resampling to the effective sample size gives the kernel density the right bandwidth.
        count = max(round(effective), FEWEST_SAMPLES)
        rows, kept = _resample(kept, weights, count), _resample(kept[order], weights[order], count, None)
        read += f", with weights that make them worth {effective:.0f}"
    low, median, high = np.quantile(kept, [0.16, 0.5, 0.84])
    note = f"{read}, after a burn-in of {burn:.0%}: {median:.4g} +{high - median:.2g} -{median - low:.2g}"
    note = ". ".join([note, *(text_of(remark).removesuffix(".") for remark in remarks)])
    digest = hashlib.sha256(posterior.encode(errors="replace")).hexdigest()[:12]
    return Samples(kept, rows, digest, input_warning(note) if split_notes(remarks)[1] else note)


def samples_in_memory(given: object, name: str) -> Quantity:
    """Return the quantity for an array of samples. Arrays of equal length count as columns of one posterior."""
    values = plain(given, name)
    if values.ndim != 1 or values.size < FEWEST_SAMPLES or not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError(
            f"An array for {name} must be at least {FEWEST_SAMPLES} samples of it in a row, finite and not all equal. "
            "For a value and its error, give a tuple."
        )
    low, median, high = np.quantile(values, [0.16, 0.5, 0.84])
    note = f"{values.size} samples: {median:.4g} +{high - median:.2g} -{median - low:.2g}"
    rows = _resample(values, np.ones(values.size), values.size)
    return Quantity("samples", (), "samples in memory", samples=Samples(values, rows, f"arrays of {values.size}", note))


def _resample(values: Array, weights: Array, count: int, most: int | None = _MOST_ROWS) -> Array:
    """Resample ``count`` values, or ``most`` if that is fewer, at even steps in the cumulative weight."""
    count = min(count, most or count)
    return values[
        np.searchsorted(
            np.cumsum(weights / weights.max()), (np.arange(count) + 0.5) / count * np.sum(weights / weights.max())
        )
    ]


def _refuse_placeholders(values: Array, file: Source, label: str) -> None:
    suspect = is_placeholder(values)
    if suspect.any() and not suspect.all():
        low, high = np.min(values[~suspect]), np.max(values[~suspect])
        if (far := suspect & ((values > high + (high - low)) | (values < low - (high - low)))).any():
            raise InputError(
                f"{file}: {far.sum()} samples of {label} are the placeholder {values[far][0]:g}. Remove them."
            )


def _burn_fraction(word: str, name: str) -> float:
    share = word.partition("=")[2].strip()
    if not re.fullmatch(r"0?\.\d+|0", share):
        raise InputError(f"{name}: burn is the share of the chain to drop, from 0 to below 1, not {share!r}.")
    return float(share)


def _effective_size(weights: Array, file: Source) -> float:
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise InputError(f"{file}: its weights must be numbers, not negative, and not all 0.")
    weights = weights / weights.max()
    effective = float(weights.sum() ** 2 / np.sum(weights**2))
    if effective < FEWEST_EFFECTIVE_SAMPLES:
        raise InputError(
            f"{file}: its weights leave {effective:.1f} effective samples, under {FEWEST_EFFECTIVE_SAMPLES}."
        )
    return effective


def _table(file: Source, column: str | None, name: str) -> Table:
    if not file.starts_with(NUMPY_MARK):
        return read_table(file)
    array = file.array().squeeze()
    if array.ndim == 2:
        return replace(read_table({f"column {at + 1}": own for at, own in enumerate(array.T)}), source=file.name)
    return replace(read_table(array if array.dtype.names else {column or name: array}), source=file.name)


def _chain_in_table(
    table: Table, file: Source, column: str | None, name: str, given_unit: str
) -> tuple[Chain, list[Note]]:
    table = table.with_best_header(lambda it: _column(it, file, column, name) >= 0)
    index = _column(table, file, column, name)
    if not given_unit:
        table = with_stated_units(table, {index: name})
    if name == "mass":
        table = _with_octofitters_unit(table, index, given_unit)
    label, heading = table.names[index] or "its one column", table.headings[index]
    if given_unit and heading.unit and not same_unit(given_unit, heading.unit):
        raise InputError(f"{file}: its header puts {label} in {heading.unit}, not in {given_unit}. Correct one.")
    # These names come from orbit fits, which work in solar masses.
    unit = heading.unit or ("solMass" if is_synonym(label, "samples.solar_mass") else "")
    if re.match(r"(?i)(log|ln|lg)(?![a-z]{5})", label) and not unit_of(name).startswith("dex") and name != "kzz":
        raise InputError(f"{file}: {label} is a logarithm. Give samples of {name} itself.")
    chain = Chain(table.numbers(index), label, unit, weights=_weights(table, index))
    return _by_walker(chain, table), table.notes


def _is_in_solar_masses(table: Table) -> bool:
    """Return whether a file is from Octofitter 9 or later, which gives all masses, the star's too, in M_sun."""
    stamp = table.meta.get("OCTOFMT", "")
    return stamp.isdecimal() and int(stamp) >= 2


def _with_octofitters_unit(table: Table, index: int, given_unit: str) -> Table:
    label = table.names[index]
    if table.headings[index].unit or not label.endswith("_mass"):
        return table
    if _is_in_solar_masses(table):
        return replace(table, units=["solMass" if at == index else unit for at, unit in enumerate(table.units)])
    if "A_mass" in table.names and not given_unit and np.nanmedian(table.numbers(index)) < 0.3:
        message = (
            f"{table.source} lists a star as A_mass, as Octofitter 9 does, whose masses are solar. {label} was read "
            "in M_J: say which, as in 'samples(FILE, COLUMN) Msun'."
        )
        return replace(table, notes=[*table.notes, warn_of_input(message)])
    return table


def _column(table: Table, file: Source, column: str | None, name: str) -> int:
    filled = [index for index in range(len(table.names)) if len(table.names) == 1 or not table.is_row_number(index)]
    index = table.column_called(column) if column else table.find_value([key(name)])
    if index is None and len(filled) == 1 and not (column and table.names[filled[0]]):
        return filled[0]
    # Octofitter puts each body's name first.
    body = r"[^\W_]+" if _is_in_solar_masses(table) else "[a-zA-Z]"
    masses = [at for at in filled if re.fullmatch(rf"{body}_(?i:mass)", table.names[at])]
    if index is None and name == "mass" and masses:
        if len(masses) > 1 and not column and (_is_in_solar_masses(table) or "A_mass" in table.names):
            star = max(masses, key=lambda at: (table.names[at] == "A_mass", np.nanmedian(table.numbers(at))))
            masses.remove(star)
        wanted = f"{column}_mass" if column and "_" not in column else column
        index = masses[_chosen_mass(file, wanted, [table.names[at] for at in masses])]
    if index is None:
        held = "companion mass" if name == "mass" else name
        raise InputError(
            f"{file} holds no {held}: no column {column or name!r} among {table.labels()}. "
            "Name its column, or its number: samples(FILE, COLUMN)."
        )
    return index


def _weights(table: Table, values: int) -> Array | None:
    """Return each row's weight, or None if all are equal. ``values`` is the column of the samples themselves."""

    def columns_for(meaning: str) -> list[int]:
        return [index for index in table.matching(meaning) if index != values]

    if found := columns_for("samples.weight"):
        return table.numbers(found[0])
    if found := columns_for("samples.log_weight"):
        logarithms, is_base_ten = table.numbers(found[0]), "log10" in key(table.names[found[0]])
        return np.exp((logarithms - logarithms.max()) * (np.log(10) if is_base_ten else 1))
    # `w` is as often the argument of periastron; weights sum to 1.
    for index in columns_for("samples.weight_or_angle"):
        if abs(table.numbers(index).sum() - 1) < 1e-3:
            return table.numbers(index)
    if found := columns_for("samples.unknown_weight"):
        raise InputError(
            f"{table.source}: its column {table.label(found[0])} suggests that the rows differ in weight. "
            "Give a column 'weight' or 'log_weight'; or remove that one."
        )
    return None


def _by_walker(chain: Chain, table: Table) -> Chain:
    """Reshape a chain to (walkers, steps) if its table numbers the walkers, so that each loses its burn-in."""
    column = next(iter(table.matching("samples.walker")), None)
    if column is None:
        return chain
    _, walker, steps = np.unique(np.asarray(table.columns[column], str), return_inverse=True, return_counts=True)
    if np.ptp(steps):
        return replace(chain, unordered="its walkers differ in length")
    rows = np.argsort(walker, kind="stable").reshape(len(steps), -1)
    return replace(chain, values=chain.values[rows], weights=None if chain.weights is None else chain.weights[rows])
