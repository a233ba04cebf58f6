"""The commands ``models``, ``bands`` and ``compile``. Each takes its parsed flags as keywords."""

import json as json_module
from dataclasses import asdict
from typing import Any

from ..errors import InputError
from ..model.bands import Band
from ..model.catalogue import halves_of, model_path, shipped_descriptions
from ..model.coefficients import Description, read_description
from ..model.reports import band_limits, full_report, short_report
from ..text import aligned

_METHOD = "The method: Wilkinson et al. 2026 (CoolTrack). Its own grid, HADES, is not public and is not shipped."


def models(name: str | None = None, model: str | None = None, json: bool = False) -> None:
    """Print one model's full report, or a short report of each shipped model."""
    chosen = name or model
    described = [_description(chosen)] if chosen else shipped_descriptions()
    if json:
        print(json_module.dumps({entry.name: asdict(entry) for entry in described}, indent=1))
    else:
        print("\n\n".join([*map(full_report if chosen else short_report, described), _METHOD]))


def bands(name: str | None = None, model: str | None = None, json: bool = False) -> None:
    """Print one model's bands with their ranges and errors, or which shipped models have each band."""
    if not (chosen := name or model):
        models_by_band: dict[str, list[str]] = {}
        for entry in shipped_descriptions():
            for band in entry.bands:
                models_by_band.setdefault(band.name, []).append(f"{entry.name}*" if band.approximation else entry.name)
        table = aligned(
            [("band", "models"), *((band, " ".join(names)) for band, names in sorted(models_by_band.items()))]
        )
        footer = "* approximate. `cooltrack bands MODEL` gives ranges, errors and approximations."
        print(json_module.dumps(models_by_band, indent=1) if json else f"{table}\n{footer}")
        return
    described = _description(chosen)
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


def compile_model(grid: list[str], fix: tuple[str, ...] = (), quiet: bool = False, **flags: Any) -> None:
    """Compile a grid and print the model's report. Each entry of ``fix`` is "AXIS=VALUE"."""
    from ..compile.compiler import compile_grid
    from ..priors.notation import parse

    held: dict[str, Any] = {}
    for pair in fix:
        name, _, value = (part.strip() for part in pair.partition("="))
        name = name.lower().replace("-", "_")
        if not value or (name != "cloud" and parse(value, name).form != "fixed"):
            raise InputError(f"--fix takes AXIS=VALUE, as in metallicity=0, not {pair!r}.")
        held[name] = value if name == "cloud" else parse(value, name).numbers[0]
    print(compile_grid(grid, fix=held, progress=not quiet, **flags).report())
    print(f"Saved as {flags['out']}")


def _description(name: str) -> Description:
    """Return a model's description, without reading its tables unless it joins two models."""
    if len(halves_of(name)) == 1:
        return read_description(model_path(name))
    from ..model.model import load_model

    return load_model(name).description


def _remark(band: Band) -> str:
    """Return the note that goes beside a band in the table, or ""."""
    if band.approximation:
        return f"approximate: {band.approximation}"
    return f"{band.only} only" if band.only else ""
