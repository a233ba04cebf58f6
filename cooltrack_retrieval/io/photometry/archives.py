"""Photometry as IRSA and VizieR's photometry viewer serve it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...model.bands import matching_bands
from ..tables import ColumnError, Table, key
from .entries import Entry

# Each band's magnitude and its error, the best first: in AllWISE and CatWISE, in 2MASS, and 2MASS as AllWISE lists it.
_IRSA = {
    f"WISE W{n}": ([f"w{n}mpro", f"w{n}mpropm"], [f"w{n}sigmpro", f"ew{n}mpro", f"w{n}sigmpropm", f"ew{n}mpropm"])
    for n in "1234"
} | {
    f"2MASS {band}": ([f"{x}m", f"{x}m2mass"], [f"{x}msigcom", f"{x}cmsig", f"{x}msig2mass"])
    for x, band in zip("jhk", ("J", "H", "Ks"), strict=True)
}
_IRSA_OTHERS = r"e?w[1-4](?!mpro$|sigmpro$).+|[jhk](m(2mass|stdap|ext|sig.*)?|cmsig|snr|psf.*)"
_IRSA_LIMIT = "2"  # sigma: a magnitude with no error is a 95% upper limit
_IRAC_CHANNELS = {"3.6": "I1", "4.5": "I2", "5.8": "I3", "8.0": "I4"}
_SAME_MEASUREMENT = 3.0  # sigma


def with_irsa_bands(table: Table) -> Table:
    """With ``w1mpro`` and ``w1sigmpro`` called as other tables call a band and its error."""
    keys = [key(name) for name in table.names]
    names, units, columns, named = list(table.names), list(table.units), list(table.columns), set[int]()
    notes = list(table.notes)
    for band, spellings in _IRSA.items():
        value, error = (next((keys.index(it) for it in own if it in keys), None) for own in spellings)
        if value is None or error is None:
            continue
        names[value], names[error], named = band, f"{band} err", named | {value, error}
        if (limits := np.isnan(table.numbers(error)) & np.isfinite(table.numbers(value))).any():
            names, units = [*names, f"{band} nsigma"], [*units, ""]
            columns.append(np.where(limits, _IRSA_LIMIT, "").tolist())
            notes.append(f"Where {band} has no error it is IRSA's 95% limit, and was taken as a 2 sigma non-detection.")
    if not named:
        return table
    # Aperture magnitudes and raw fluxes would pass for the same bands again.
    others = [at for at, name in enumerate(keys) if at not in named and re.fullmatch(_IRSA_OTHERS, name)]
    return replace(table, names=names, units=units, columns=columns, notes=notes).without(set(others) - table.chosen)


def is_vizier_sed(table: Table) -> bool:
    """Whether it is a table of the photometry viewer."""
    return {"sedfilter", "sedflux"} <= set(map(key, table.names))


def vizier_entries(table: Table, known: Sequence[str]) -> tuple[list[Entry], list[str]]:
    """The viewer lists every catalogue near a position, and catalogues copy one another."""
    keys = [key(name) for name in table.names]
    if "sedeflux" not in keys:
        raise ColumnError(f"{table.source} has no errors. Save VizieR's table with its column sed_eflux.")
    band, flux, error = (keys.index(name) for name in ("sedfilter", "sedflux", "sedeflux"))
    fluxes, errors, unit = table.numbers(flux), table.numbers(error), table.units[flux] or "Jy"
    rows_by_band: dict[str, list[int]] = {}
    unknown, without_error, copies = set[str](), 0, 0
    for row in range(len(table)):
        system, _, name = table.text(band, row).rpartition(":")
        meant = matching_bands(f"{system} {_IRAC_CHANNELS.get(name, name) if 'IRAC' in system else name}", known)
        if len(meant) != 1:
            unknown.add(table.text(band, row))
        elif not (errors[row] > 0 and np.isfinite(fluxes[row])):
            without_error += 1
        else:
            rows_by_band.setdefault(meant[0], []).append(row)
    entries = []
    for name, rows in rows_by_band.items():
        copied, kept = Counter((fluxes[row], errors[row]) for row in rows), list[int]()
        for row in sorted(rows, key=lambda row: -copied[fluxes[row], errors[row]]):
            if all(
                abs(fluxes[row] - fluxes[at]) > _SAME_MEASUREMENT * np.hypot(errors[row], errors[at]) for at in kept
            ):
                kept.append(row)
        copies += len(rows) - len(kept)
        entries += [
            Entry(
                table.place(row), name, "flux", f"{fluxes[row]:.9g}", f"{errors[row]:.9g}",
                unit=unit, error_unit=table.units[error],
            )
            for row in kept
        ]  # fmt: skip
    notes = [f"Left out, being in filters that are not known: {', '.join(sorted(unknown))}."] if unknown else []
    notes += [f"Left out {without_error} of VizieR's rows, having no error."] if without_error else []
    notes += [f"Left out {copies} of VizieR's rows, which repeat another catalogue's measurement."] if copies else []
    if not entries:
        raise InputError(f"{table.source} holds no usable measurement. {' '.join(notes)}")
    return entries, table.notes + notes
