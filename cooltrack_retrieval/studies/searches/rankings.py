"""Forecasts of a whole catalogue, with the best target first."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...fit.loaded_options import with_samples_read
from ...fit.prospects import UNSEEN, Prospect
from ...io.catalogues import Catalogue
from ...io.contrast import Contrast
from ...io.tables import read_table
from ...io.tables.sources import doubt
from ...model.bands import BandLike
from ...model.model import Model
from ...options import Given, overridden
from ...versions import Versions
from .sensitivity import Reading, hosts_of, one_each
from .unseen import OF_THE_ORBIT, drawn_for, own_priors, place_of, seen_in

if TYPE_CHECKING:
    from astropy.table import Table

_DRAWS = 512
_ANY_PLANET = {"age": "loguniform(1, 10000)", "distance": 10}
_PERCENTILES = {"_lower": 16, "": 50, "_upper": 84}


class _Ranker:
    def __init__(self, prospect: Prospect, contrast: object, reading: Reading, seed: int) -> None:
        self.prospect, self.reading, self.seed = prospect, reading, seed
        self.sources = [] if contrast is None else one_each("contrast", contrast, prospect.labels)
        # A curve in au would differ from star to star, and is refused for lack of one distance.
        self.curves: list[Contrast] = [
            reading.contrast(source, band, None) for source, band in zip(self.sources, prospect.bands, strict=False)
        ]

    def row(self, options: Given, host_mag: object) -> dict[str, object]:
        labels, member = self.prospect.labels, self.prospect.member_with(own_priors(options))
        drawn, hosts = drawn_for(member, self.prospect.rows, _DRAWS, self.seed), hosts_of(host_mag, labels)
        row: dict[str, object] = {}
        if self.curves:
            searches = [self.reading.search(curve, host) for curve, host in zip(self.curves, hosts, strict=True)]
            seen = seen_in(drawn, searches, place_of(drawn, options))
            chances = seen.mean(axis=1)
            row = {
                "detection_probability": seen.any(axis=0).mean(),
                "best_band": labels[chances.argmax()] if seen.any() else "",
            }
        columns = {"mass": drawn.planets.values.mass, "t_eff": np.nan_to_num(drawn.planets.bodies.t_eff)}
        columns |= dict(zip(labels, drawn.mags, strict=True))
        ordered = np.sort(np.array(list(columns.values()))[:, drawn.kept], axis=1)
        for name, values in zip(columns, ordered, strict=True):
            row |= {name + part: values[len(values) * share // 100] for part, share in _PERCENTILES.items()}
        for label, host, mags in zip(labels, hosts, ordered[2:], strict=True):
            median = mags[len(mags) // 2]
            row |= {} if host is None else {f"{label} contrast": median - host.quantile(0.5) * (median < UNSEEN)}
        return row | {"too_cold": np.mean(ordered[2:] >= UNSEEN, axis=1).min()}


def ranked(
    catalogue: object,
    columns: object,
    model: Model,
    bands: Sequence[BandLike],
    host_mag: object,
    contrast: object,
    reading: Reading,
    seed: int,
    options: Given,
) -> "Table":
    """By the chance of a detection; or else by the contrast, or the magnitude, in the first band."""
    from astropy.table import Table

    rows = Catalogue(read_table(catalogue), (), columns, ("host_mag", *OF_THE_ORBIT, "inclination"))
    for note in rows.notes + ([f"Columns not used: {', '.join(rows.unused)}."] if rows.unused else []):
        doubt(note)
    shared = with_samples_read({name: value for name, value in options.items() if value is not None})
    curves = {name: shared.pop(name) for name in ("filters", "filter_columns") if name in shared}
    ranker, found = _Ranker(Prospect(model, bands, _ANY_PLANET | curves), contrast, reading, seed), []
    for index in range(len(rows.table)):
        row: dict[str, object] = {"row": index + 1, "name": rows.name(index), "error": ""}
        try:
            own = overridden(shared, rows.options(index))
            row |= ranker.row(own, own.pop("host_mag", host_mag))
        except InputError as error:
            row["error"] = str(error)
        found.append(row)
    if all(row["error"] for row in found):
        raise InputError(f"No planet could be forecast. The first reason: {found[0]['error']}")
    names, first = list(dict.fromkeys(name for row in found for name in row)), ranker.prospect.labels[0]
    table = Table(meta={"format_version": 1, **Versions(model.name, model.version).to_dict(), "seed": seed})
    for name in names:
        table[name] = [row.get(name, "" if name == "best_band" else np.nan) for row in found]
    keys = [table[name] for name in (first, f"{first} contrast") if name in names]
    table = table[np.lexsort(keys + ([-table["detection_probability"]] if ranker.curves else []))]
    table.add_column(np.arange(len(table)) + 1, 0, "rank")
    return table
