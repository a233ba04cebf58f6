"""Describes a model in words."""

import numpy as np

from ..text import aligned
from ..units import shown_unit
from .burning import MATTERS_FROM
from .coefficients import Description
from .light.bands import Band

_ERROR_NAMES = {"log_l": "log L", "ln_radius": "ln R", "ln_entropy": "ln S", "ln_tau": "ln tau"}
_ERROR_MEANINGS = {"paper": "weighted scatter", "blend": "its own, against nature"}


def _span(limits: tuple[float, float], name: str) -> str:
    return f"{limits[0]:.5g} to {limits[1]:.5g} {shown_unit(name)}".strip()


def band_limits(band: Band, model: Description) -> tuple[str, str]:
    """The band's range of T_eff within the model's, and of log g if it has one."""
    t_eff = f"{max(band.t_eff[0], model.t_eff[0]):.3g}", f"{min(band.t_eff[1], model.t_eff[1]):.3g}"
    log_g = f"{band.log_g[0]:.1f} to {band.log_g[1]:.1f}" if band.log_g[0] > 0 else "any"
    return f"{float(t_eff[0]):g} to {float(t_eff[1]):g} K", log_g


def short_report(model: Description) -> str:
    """Ranges, errors, approximations and citations."""
    rows = [("mass", _span(model.mass, "mass")), ("age", _span(model.age, "age") + ", less for some masses")]
    rows.append(("temperature", _span(model.t_eff, "t_eff")))
    rows += [(name, _span(limits, name)) for name, limits in {"t_irr": model.t_irr, **model.axes}.items()]
    rows += [(name, f"fixed at {value:g}") for name, value in model.fixed.items() if name != "t_irr"]
    rows.append(("starts", "cold, warm, hot, native or any S0" if model.has_entropy else "native only"))
    if model.has_entropy and model.mass[1] > MATTERS_FROM:
        rows.append(("deuterium", "burns after every start" if model.burning else "no burning after a cool start"))
    errors = [f"{_ERROR_NAMES[name]} {value:.2g}" for name, value in model.errors.items()]
    if model.bands:
        errors.append(f"the median band {np.median([band.error for band in model.bands]):.2g} mag")
    meaning = _ERROR_MEANINGS.get(model.provenance.get("method", ""), "rms, cross-validated")
    rows.append(("errors", f"{', '.join(errors)} ({meaning})"))
    bands = f"{len(model.bands)}, of which {sum(bool(band.approximation) for band in model.bands)} approximate"
    if model.spectral_range:
        bands += f"; any filter or spectrum in {_span(model.spectral_range, 'wavelength')}"
    rows.append(("bands", bands if model.bands else "none"))
    if model.continued_below_log_g:
        rows.append(("approximate", f"bands are continued below log g {model.continued_below_log_g:g}"))
    if model.sparse_masses:
        rows.append(("approximate", f"few tracks from {_span(model.sparse_masses, 'mass')}, where deuterium burns"))
    rows += [("cite", citation) for citation in model.citations]
    return f"{model.name} (version {model.version}): {model.summary}\n" + aligned([("", *row) for row in rows])


def full_report(model: Description) -> str:
    """The short report, with the knees and what was left out."""
    knees: list[tuple[str, ...]] = [("", "mass", "entropy", "tau", "radius")]
    for entry in model.knees[:: max(len(model.knees) // 7, 1)]:
        cells = (", ".join(map(str, curve)) or "none" for curve in (entry["entropy"], entry["tau"], entry["radius"]))
        knees.append(("", f"{entry['mass']:.3g}", *cells))
    made = model.provenance
    lines = [short_report(model), *(["Knees of the local surrogates, in K:", aligned(knees)] if model.knees else [])]
    lines.append(f"Method {made.get('method')}; {made.get('rows_used')} of {made.get('rows')} rows used.")
    lines += [
        f"Its own tracks burn deuterium at {own['rate']:.2f} times the nominal rate, with {own['fuel']:.2f} times the "
        f"nominal amount; the integration follows them to {own['miss']:.3f} dex."
        for own in model.burning[len(model.burning) // 2 :][:1]
    ]
    return "\n".join([*lines, *model.notes])
