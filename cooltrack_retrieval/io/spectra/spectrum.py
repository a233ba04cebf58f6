"""A spectrum, as its file has it."""

import re
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...units import Array, plain
from ..filters import in_microns
from ..plausibility import impossible_channels, placeholder_channels, spectrum_doubts
from ..tables import ColumnError
from ..tables.cells import NUMBER, is_placeholder
from ..tables.renaming import naming
from ..tables.sources import Doubt
from ..tables.unit_names import same_unit, split_scale, split_sigmas
from .columns import NORMALISED, SpectrumTable, spectrum_tables
from .covariance import as_covariance, check_squared, correlated, covariance_matrix
from .flux_units import shape_unit, to_flux_per_micron, unit_of_flux

# W m-2 µm-1. The brightest brown dwarfs stay under 1e-12, and no telescope reaches 1e-23.
_BRIGHTEST, _FAINTEST = 1e-7, 1e-26
_LONGEST_WAVELENGTH = 200.0  # µm
_MOST_WITHOUT_ERROR = 0.01  # so few are a pipeline's dead pixels
_NO_CONTINUUM = re.compile(r"(?i)continuum[-_ ](?:(?:is|was) )?(?:subtracted|removed)|high[- ]?pass filtered")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Channels in ascending µm. Where orders overlap they interleave, and a wavelength may repeat.

    Attributes
    ----------
    flux, error : in W m-2 µm-1, (channels,).
    covariance : (channels, channels), with ``error`` squared on its diagonal; None if the errors are independent.
    resolution : wavelength over FWHM, (channels,); None if it was not given.
    notes : what was left out or assumed.
    is_normalised : whether it is only a shape, whose flux is off by an unknown factor.
    """

    wavelength: Array
    flux: Array
    error: Array
    covariance: Array | None = None
    resolution: Array | None = None
    notes: tuple[str, ...] = ()
    is_normalised: bool = False


def read_spectrum(
    source: object,
    resolution: object = None,
    covariance: object = None,
    unit: str | None = None,
    no_error: str = "refuse",
    *,
    columns: object = None,
) -> Spectrum:
    """A table of wavelength, flux, and error or covariance.

    Parameters
    ----------
    source : a file, a table, or an array of three columns; ``docs/formats.md`` lists the layouts.
    resolution : one number, or one for each row. The default is a column of that name, if there is one.
    covariance : a covariance in the flux's unit, squared, or a correlation matrix; as an array or a file.
    unit : of the flux, if the file states none; or "normalized", perhaps with F_lambda or F_nu.
    no_error : "skip" leaves out the channels that have a flux and no error. Otherwise more than 1% are refused.
    columns : what the columns hold, if the header does not say, as in ``"wavelength (nm)=1, flux=SIGNAL"``.
    """
    with naming("--spectrum-columns", "wavelength (nm)=1, flux (mJy)=F, error=dF"):
        return _from_tables(spectrum_tables(source, columns), resolution, covariance, unit, no_error)


def _from_tables(
    parts: list[SpectrumTable], resolution: object, covariance: object, unit: str | None, no_error: str
) -> Spectrum:
    name, notes = parts[0].table.source, [note for part in parts for note in part.notes]
    wavelength = np.concatenate([_wavelength(part) for part in parts])
    shape = shape_unit(parts[0], unit)
    flux_unit, remarks = shape or unit_of_flux(parts[0], unit)
    if not shape and not all(same_unit(unit_of_flux(part, unit)[0], flux_unit) for part in parts[1:]):
        raise InputError(f"{name}: its orders differ in unit.")
    flux = np.concatenate([part.table.numbers(part.where["flux"]) for part in parts])
    errors = [found for part in parts if (found := _error(part, flux_unit)) is not None]
    error = np.concatenate(errors) if len(errors) == len(parts) else None
    matrix = covariance_matrix(covariance, parts, flux_unit, len(flux))
    if matrix is None and error is None:
        raise ColumnError(
            f"{name}: a spectrum needs the columns wavelength, flux and error; it has {parts[0].table.labels()}."
        )
    if matrix is not None:
        matrix, error = as_covariance(matrix, error)
    assert error is not None
    resolving, stated = _resolution(resolution, parts, len(flux))

    error_name = "the error" if matrix is None else "the error, or its entry on the covariance's diagonal,"
    rows, left_out = _usable_rows(parts, wavelength, flux, error, error_name, resolving, no_error)
    rows = rows[np.argsort(wavelength[rows], kind="stable")]
    if (impossible := impossible_channels(flux[rows], error[rows])).any():
        where = f"the first is {flux[rows][impossible][0]:g}, at {_place(parts, int(rows[impossible][0]))}"
        left_out.append(
            Doubt(f"Left out {impossible.sum()} of the spectrum's channels, whose flux cannot be real: {where}.")
        )
        rows = rows[~impossible]
    scale = to_flux_per_micron(flux_unit, wavelength[rows], name)
    wavelength, flux, error = wavelength[rows], flux[rows] * scale, error[rows] * scale
    _check_units(wavelength, None if shape else flux, flux_unit, name)
    if matrix is not None:
        matrix, symmetrised = correlated(matrix[np.ix_(rows, rows)] * np.outer(scale, scale))
        left_out += symmetrised
    notes += [*remarks, *stated, *left_out, *spectrum_doubts(name, wavelength, flux, error, matrix)]
    if said := _NO_CONTINUUM.search(" ".join(parts[0].table.comments)):
        notes.append(Doubt(f"{name} says {said[0]!r}. A fit needs the spectrum with its continuum."))
    resolving = None if resolving is None else resolving[rows]
    return Spectrum(wavelength, flux, error, matrix, resolving, tuple(dict.fromkeys(notes)), shape is not None)


def _wavelength(part: SpectrumTable) -> Array:
    table, index = part.table, part.where["wavelength"]
    unit = table.headings[index].unit
    if not unit and re.match("freq|wavenumber", table.headings[index].stem):
        raise ColumnError(f"{table.source}: {table.label(index)} needs a unit in its header.")
    return in_microns(table.numbers(index), unit, table.source) if unit else table.numbers(index)


def _in_flux_unit(part: SpectrumTable, name: str, flux_unit: str) -> Array:
    """A column of errors, at 1 sigma and in the flux's unit."""
    table, values = part.table, part.table.numbers(part.where[name])
    sigmas, unit = split_sigmas(table.headings[part.where[name]].unit)
    if unit.lower() in ("%", "percent"):
        values = 0.01 * values * abs(table.numbers(part.where["flux"]))
    elif (
        unit
        and unit != table.headings[part.where["flux"]].unit
        and not same_unit(unit, flux_unit)
        and not re.search(NORMALISED, unit)
    ):
        unit = unit if split_scale(unit)[1] else f"{unit} {split_scale(flux_unit)[1]}"
        own, theirs = (to_flux_per_micron(it, _wavelength(part), table.source) for it in (unit, flux_unit))
        values = values * own / theirs
    return values / (sigmas or 1)


def _error(part: SpectrumTable, flux_unit: str) -> Array | None:
    where, table = part.where, part.table
    if ("plus" in where) != ("minus" in where):
        raise InputError(f"{table.source}: only one of the flux's two errors is given. Give both.")
    if "plus" in where:
        error = 0.5 * (_in_flux_unit(part, "plus", flux_unit) + abs(_in_flux_unit(part, "minus", flux_unit)))
    elif "error" in where:
        error = _in_flux_unit(part, "error", flux_unit)
    elif name := next((name for name in ("variance", "inverse_variance") if name in where), None):
        if name == "variance":
            check_squared(table, where[name], flux_unit)
        with np.errstate(all="ignore"):
            error = table.numbers(where[name]) ** (0.5 if name == "variance" else -0.5)
    else:
        return None
    if "systematic" in where:
        error = np.copysign(np.hypot(error, _in_flux_unit(part, "systematic", flux_unit)), error)
    return error


def _resolution(given: object, parts: list[SpectrumTable], size: int) -> tuple[Array | None, list[str]]:
    """Each channel's, and a note if it comes from a FITS header."""
    table = parts[0].table
    if given is None and all("resolution" in part.where for part in parts):
        if table.headings[index := parts[0].where["resolution"]].unit:
            raise ColumnError(f"{table.source}: {table.label(index)} must be wavelength over FWHM, which has no unit.")
        return np.concatenate([part.table.numbers(part.where["resolution"]) for part in parts]), []
    if given is None:
        for keyword in ("RP", "SPEC_RES"):  # Spextool's and ESO's
            if re.fullmatch(NUMBER, text := table.meta.get(keyword, "")) and float(text) > 1:
                return np.full(size, float(text)), [
                    f"The resolution is {float(text):g}, as the header's {keyword} says."
                ]
        return None, []
    resolving = plain(given, "resolution").ravel()
    if resolving.size not in (1, size):
        raise InputError(f"resolution must be one number, or one for each of the {size} channels.")
    return np.broadcast_to(resolving, size), []


def _flagged(part: SpectrumTable) -> Array:
    """The channels that the file itself says not to use."""
    table, bad = part.table, np.zeros(len(part.table), bool)
    if "quality" in part.where:  # in JWST's flags the lowest bit is DO_NOT_USE
        bad |= np.nan_to_num(table.numbers(part.where["quality"])) % 2 == 1
    if "eso_quality" in part.where:
        bad |= np.nan_to_num(table.numbers(part.where["eso_quality"])) != 0
    if (index := part.where.get("mask")) is None:
        return bad
    stem = table.headings[index].stem
    if stem == "mask" and table.headings[part.where["flux"]].stem == "signal":  # Euclid's
        flags = np.nan_to_num(table.numbers(index))
        return bad | (flags % 2 == 1) | (flags >= 64)
    is_set = np.array([table.cell(index, row).lower() not in ("", "0", "0.0", "false") for row in range(len(table))])
    if stem == "mask" and is_set.mean() > 0.5:
        raise ColumnError(f"{table.source}: does its mask mark good or bad channels? Call the column good or bad.")
    return bad | (~is_set if stem == "good" else is_set)


def _usable_rows(
    parts: list[SpectrumTable],
    wavelength: Array,
    flux: Array,
    error: Array,
    error_name: str,
    resolving: Array | None,
    no_error: str,
) -> tuple[Array, list[str]]:
    """The rows to keep, and a note for each reason why others are not."""
    has_no_error = ~np.isfinite(error) | (error == 0)
    reasons = {
        "having no flux": np.isnan(flux) | ((flux == 0) & has_no_error),  # pipelines pad a spectrum with zeros
        "being flagged as bad": np.concatenate(list(map(_flagged, parts))),
        "holding a placeholder": placeholder_channels(flux, error) | ((wavelength < 0) & is_placeholder(wavelength)),
    }
    others = ~np.any(list(reasons.values()), axis=0)
    are_few = np.sum(has_no_error & others) <= _MOST_WITHOUT_ERROR * len(flux)
    # An infinite error, or an inverse variance of 0, itself says that the channel counts for nothing.
    reasons["having no error"] = has_no_error if no_error == "skip" or are_few else np.isposinf(error)
    kept, notes = np.ones(len(flux), bool), []
    for reason, rows in reasons.items():
        if count := np.sum(kept & rows):
            notes.append(f"Left out {count} of the spectrum's {len(flux)} channels, {reason}.")
        kept &= ~rows
    problems = {
        "the wavelength must be positive, and the flux finite": ~((wavelength > 0) & np.isfinite(wavelength + flux)),
        f"{error_name} is missing or 0. To leave such channels out: --no-error skip": has_no_error,
        f"{error_name} is negative": error < 0,
        "the resolution must be above 1": np.zeros(len(flux), bool) if resolving is None else ~(resolving > 1),
    }
    for problem, rows in problems.items():
        if (count := np.sum(kept & rows)) > 0:
            more = f" {count} channels are so." if count > 1 else ""
            raise InputError(f"{_place(parts, int(np.argmax(kept & rows)))}: {problem}.{more}")
    if not kept.any():
        raise InputError(f"{parts[0].table.source}: no channel is left. {' '.join(notes)}")
    return np.flatnonzero(kept), notes


def _place(parts: list[SpectrumTable], row: int) -> str:
    for part in parts[:-1]:
        if row < len(part.table):
            return part.table.place(row)
        row -= len(part.table)
    return parts[-1].table.place(row)


def _check_units(wavelength: Array, flux: Array | None, unit: str, source: str) -> None:
    if np.median(wavelength) > _LONGEST_WAVELENGTH:
        raise ColumnError(
            f"{source}: wavelengths near {np.median(wavelength):.5g} µm need another unit, as in 'wavelength (nm)'."
        )
    if flux is not None and not _FAINTEST < (typical := np.quantile(abs(flux), 0.9)) < _BRIGHTEST:
        raise InputError(
            f"{source}: in {unit} its fluxes are about {typical:.2g} W/m2/um, which cannot be real. "
            "If they are only normalized, give --spectrum-unit normalized."
        )
