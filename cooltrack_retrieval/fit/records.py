"""A fitted companion as JSON can hold it, so that a saved result can still predict."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from functools import partial
from typing import Any, NotRequired, TypedDict

import numpy as np

from ..io.photometry.interpreting import Measurement
from ..model.bands import BandLike, Filter
from ..model.formation import Start
from ..model.kernel import DatumForm, StartKind
from ..model.model import Model
from ..priors.assembly import Prior, StartPrior, prior_of
from ..priors.distributions import Transform
from ..text import Key
from ..units import distance_modulus
from .companion import Companion
from .data import BulkDatum, Data
from .parameters import Parameter, Parameters
from .target import CompanionInputs, Target

SHARES = (np.arange(50) + 0.5) / 50


class CompanionRecord(TypedDict):
    """``modulus`` and ``a_v`` are at the `SHARES` of their priors, if those were given but not needed."""

    start: list[float | None]  # its kind, and its cut
    points: list[dict[str, Any]]
    fluxes: NotRequired[list[bool]]  # which of the points were given as fluxes
    bands: list[str | dict[str, Any]]
    noise: list[list[float]]
    sources: list[int | None]
    calibrations: list[str]
    bulk: dict[str, list[float | None]]
    modulus: list[float] | None
    a_v: list[float] | None


def _finite(values: Sequence[float]) -> list[float | None]:
    """JSON has no infinity. Each of ours is an end of a range, so its sign follows from its place."""
    return [float(value) if np.isfinite(value) else None for value in values]


def _range(low: float | None, high: float | None) -> tuple[float, float]:
    return -np.inf if low is None else low, np.inf if high is None else high


def _band_record(band: BandLike) -> str | dict[str, Any]:
    if isinstance(band, str):
        return band
    # As text, so that a long curve does not take a line for each number.
    columns = (" ".join(f"{x:.7g}" for x in values) for values in (band.wavelength, band.transmission))
    return {"name": band.name, "curve": list(columns), "zero_point_jy": band.zero_point_jy}


def _band(record: str | Mapping[str, Any]) -> BandLike:
    if isinstance(record, str):
        return record
    wavelength, transmission = (np.array(text.split(), float) for text in record["curve"])
    return Filter(record["name"], wavelength, transmission, record["zero_point_jy"])


def record_of(companion: Companion, inputs: CompanionInputs, target: Target) -> CompanionRecord:
    data, start, modulus, a_v = companion.data, companion.start.start, None, None
    if not (companion.parameter("parallax") or companion.parameter("distance")):
        if isinstance(target.distance, Prior):
            modulus = distance_modulus(target.distance.quantile(SHARES)).tolist()
        elif isinstance(target.parallax, Prior):
            modulus = distance_modulus(1e3 / target.parallax.quantile(SHARES)).tolist()
    if companion.parameter("a_v") is None and (dust := inputs.a_v or target.a_v) is not None:
        a_v = prior_of("a_v", dust).quantile(SHARES).tolist()
    return CompanionRecord(
        start=_finite([start.kind, *start.cut]),
        points=[{name: x for name, x in asdict(point).items() if name != "is_flux"} for point in data.photometry],
        fluxes=[point.is_flux for point in data.photometry],
        bands=list(map(_band_record, data.bands)),
        noise=data.noise.tolist(),
        sources=list(data.sources),
        calibrations=list(data.calibrations),
        bulk={name: _finite(astuple(datum)) for name, datum in data.bulk.items()},
        modulus=modulus,
        a_v=a_v,
    )


def parameters_from(
    sampled: Sequence[str],
    fixed: Mapping[str, float],
    shares: Sequence[float],
    quantiles: Mapping[str, Sequence[float]],
) -> Parameters:
    """Enough to read samples by. Each prior is known only by its quantiles at those shares."""
    inverses = {key: Transform(partial(np.interp, xp=shares, fp=quantiles[key])) for key in sampled}
    priors = {key: Prior("as it was fitted", distribution=inverse) for key, inverse in inverses.items()}
    priors |= {key: Prior(f"{value:g}", value) for key, value in fixed.items()}
    return Parameters(Parameter(Key.of(key).name, Key.of(key).owner, prior) for key, prior in priors.items())


def companion_from(record: CompanionRecord, model: Model, label: str, parameters: Parameters) -> Companion:
    fluxes = record.get("fluxes", [False] * len(record["points"]))
    points = [Measurement(**point, is_flux=is_flux) for point, is_flux in zip(record["points"], fluxes, strict=True)]
    detections = tuple(point for point in points if point.signal is None)
    bulk = {
        name: BulkDatum(DatumForm(int(form or 0)), *_range(low, high), below or 0.0, above or 0.0)
        for name, (form, low, high, below, above) in record["bulk"].items()
    }
    data = Data(
        detections=detections,
        faint=tuple(points[len(detections) :]),
        noise=np.reshape(record["noise"], (len(detections),) * 2),
        bands=tuple(map(_band, record["bands"])),
        sources=tuple(record["sources"]),
        calibrations=tuple(record["calibrations"]),
        bulk=bulk,
    )
    kind, low, high = record["start"]
    start = StartPrior(Start(StartKind(int(kind or 0)), np.zeros(()), _range(low, high)), Prior("as it was fitted"))
    return Companion(model, label, data, start, parameters)
