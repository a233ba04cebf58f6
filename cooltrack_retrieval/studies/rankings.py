"""Forecasts of a whole catalogue, with the best target first."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..fit.loaded_options import with_samples_read
from ..fit.simulation import UnseenPlanet
from ..io.catalogues import Catalogue
from ..io.contrast import Contrast
from ..io.tables import read_table
from ..io.tables.sources import doubt
from ..model.bands import BandLike
from ..model.kernel import NO_LIGHT
from ..model.model import Model
from ..options import Given, overridden
from ..versions import Versions
from .batch import Batch, Failure, Item, MemoryStore, run_batch
from .searches.sensitivity import Reading, hosts_of, one_each
from .searches.unseen import OF_THE_ORBIT, drawn_for, own_priors, place_of, seen_in

if TYPE_CHECKING:
    from astropy.table import Table

_DRAWS = 512
_ANY_PLANET = {"age": "loguniform(1, 10000)", "distance": 10}
_PERCENTILES = {"_lower": 16, "": 50, "_upper": 84}


class _RowForecaster:
    """Forecasts the planets of a catalogue, which share their bands and contrast curves."""

    def __init__(
        self, unseen: UnseenPlanet, contrast: object, reading: Reading, host_mag: object, shared: Given
    ) -> None:
        self.unseen, self.reading, self.host_mag, self.shared = unseen, reading, host_mag, shared
        sources = [] if contrast is None else one_each("contrast", contrast, unseen.labels)
        # No distance is given, so a curve in au is refused: it would differ from star to star.
        self.curves: list[Contrast] = [
            reading.contrast(source, band, None) for source, band in zip(sources, unseen.bands, strict=False)
        ]

    def __call__(self, item: Item, model: Model) -> dict[str, object]:
        """Return one planet's columns of the table."""
        options = overridden(self.shared, item.inputs)
        host_mag = options.pop("host_mag", self.host_mag)
        labels, planet = self.unseen.labels, UnseenPlanet(model, self.unseen.given_bands, own_priors(options))
        drawn, hosts = drawn_for(planet, _DRAWS, item.seed), hosts_of(host_mag, labels)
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
            row |= {} if host is None else {f"{label} contrast": median - host.quantile(0.5) * (median < NO_LIGHT)}
        return row | {"too_cold": np.mean(ordered[2:] >= NO_LIGHT, axis=1).min()}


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
    """Forecast each planet of a catalogue, and return a table with the best target first.

    The order is by the chance of a detection if there are contrast curves, and otherwise by the contrast or the
    magnitude in the first band. The arguments are those of `forecast`.
    """
    from astropy.table import Table

    rows = Catalogue(read_table(catalogue), (), columns, ("host_mag", *OF_THE_ORBIT, "inclination"))
    for note in rows.notes + ([f"Columns not used: {', '.join(rows.unused)}."] if rows.unused else []):
        doubt(note)
    shared = with_samples_read({name: value for name, value in options.items() if value is not None})
    curves = {name: shared.pop(name) for name in ("filters", "filter_columns") if name in shared}
    forecaster = _RowForecaster(UnseenPlanet(model, bands, _ANY_PLANET | curves), contrast, reading, host_mag, shared)
    planets = [rows.name(index) for index in range(len(rows.table))]
    batch = Batch(
        label="forecast", unit="planet", names=planets, read=rows.options, work=forecaster, model=model, seed=seed
    )
    store = MemoryStore[dict[str, object]]()
    run_batch(batch, store, workers=1)  # a row takes milliseconds, far less than starting a process
    found = [
        {"row": index + 1, "name": planets[index], "error": ""}
        | ({"error": outcome.message} if isinstance(outcome, Failure) else outcome)
        for index, outcome in sorted(store.outcomes.items())
    ]
    if all(row["error"] for row in found):
        raise InputError(f"No planet could be forecast. The first reason: {found[0]['error']}")
    names, first = list(dict.fromkeys(name for row in found for name in row)), forecaster.unseen.labels[0]
    table = Table(meta={"format_version": 1, **Versions(model.name, model.version).to_dict(), "seed": seed})
    for name in names:
        table[name] = [row.get(name, "" if name == "best_band" else np.nan) for row in found]
    keys = [table[name] for name in (first, f"{first} contrast") if name in names]
    table = table[np.lexsort(keys + ([-table["detection_probability"]] if forecaster.curves else []))]
    table.add_column(np.arange(len(table)) + 1, 0, "rank")
    return table
