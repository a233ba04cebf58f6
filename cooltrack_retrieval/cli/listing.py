"""``models`` and ``bands``."""

import json as json_module
from dataclasses import asdict

from ..model.bands import Band
from ..model.catalogue import halves_of, model_path, shipped_descriptions
from ..model.coefficients import Description, read_description
from ..model.reports import band_limits, full_report, short_report
from ..text import aligned

_METHOD = "The method: Wilkinson et al. 2026 (CoolTrack). Its own grid, HADES, is not public and is not shipped."


def _described(name: str) -> Description:
    if len(halves_of(name)) == 1:
        return read_description(model_path(name))
    from ..model.model import load_model

    return load_model(name).description


def _remark(band: Band) -> str:
    if band.approximation:
        return f"approximate: {band.approximation}"
    return f"{band.only} only" if band.only else ""


def models(name: str | None = None, model: str | None = None, json: bool = False) -> None:
    chosen = name or model
    described = [_described(chosen)] if chosen else shipped_descriptions()
    if json:
        print(json_module.dumps({entry.name: asdict(entry) for entry in described}, indent=1))
    else:
        print("\n\n".join([*map(full_report if chosen else short_report, described), _METHOD]))


def bands(name: str | None = None, model: str | None = None, json: bool = False) -> None:
    if not (chosen := name or model):
        having: dict[str, list[str]] = {}
        for entry in shipped_descriptions():
            for band in entry.bands:
                having.setdefault(band.name, []).append(f"{entry.name}*" if band.approximation else entry.name)
        table = aligned([("band", "models"), *((band, " ".join(names)) for band, names in sorted(having.items()))])
        footer = "* approximate. `cooltrack bands MODEL` gives ranges, errors and approximations."
        print(json_module.dumps(having, indent=1) if json else f"{table}\n{footer}")
        return
    described = _described(chosen)
    if json:
        print(json_module.dumps({band.name: asdict(band) for band in described.bands}, indent=1))
        return
    rows = [("band", "µm", "T_eff", "log g", "error (mag)", "")]
    for band in described.bands:
        rows.append(
            (band.name, f"{band.wavelength:.3f}", *band_limits(band, described), f"{band.error:.3f}", _remark(band))
        )
    print(aligned(rows) if described.bands else f"{described.name} has no bands.")
    print("\n".join(f"Cite: {citation}" for citation in described.citations))
