"""Fits what is not a model: bands' zero points and weights, Vega, field dwarfs and the formation bounds."""

import csv
import re
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from ..forward.bands import Band, Filter
from ..forward.coefficients import write_tables
from ..forward.spectra import MAX_UNCOVERED_SHARE
from ..forward.spline import Knots, Spline
from ..units import JANSKY_AT_ONE_MICRON, Array
from .smoothing import Smoother

WAVELENGTHS = np.linspace(0.5, 6.0, 1001)
# The Vega spectrum is this much brighter than the scale of SVO's zero points.
_VEGA_OFFSET = 0.024
_TOP_HATS = {"Lp": (3.80, 0.62), "Mp": (4.78, 0.59), "NB374": (3.74, 0.02), "NB405": (4.05, 0.02)}
# Instruments whose bands some published table has, though we have no curve for them.
_TABULATED = ("Paranal/NACO.", "Paranal/SPHERE.IRDIS_N_", "Paranal/VISIR.B87", "Paranal/VISIR.SiC")


def read_curves(data: Path) -> dict[str, Filter]:
    """The transmission curves, for photon counting, and the NaCo top hats."""
    curves = {}
    for file in sorted((data / "filters/curves").glob("*.txt")):
        name = file.stem.replace("_", "/", 1)
        wavelength, transmission = np.loadtxt(file).T
        wavelength, first = np.unique(wavelength, return_index=True)
        transmission = np.maximum(transmission[first], 0) / (wavelength if name.startswith("WISE") else 1)
        curves[name] = Filter(name, wavelength, transmission)
    for label, (centre, width) in _TOP_HATS.items():
        name = f"Paranal/NACO.{label}"
        curves[name] = Filter(name, np.linspace(centre - width / 2, centre + width / 2, 50), np.ones(50))
    return curves


def field_sequence(data: Path) -> Spline:
    """Absolute MKO J, J - K and its scatter, against spectral type (10 is L0), of single field dwarfs."""
    with (data / "checks/ucs_parallax_photometry.csv").open(encoding="utf-8") as stream:
        rows = []
        for row in csv.DictReader(stream):
            kind = re.fullmatch(r"([MLT])(\d(?:\.\d)?)", row["spt_ir"] or row["spt_opt"])
            cells = [row[name] for name in ("MKO/NSFCam.J", "MKO/NSFCam.K", "plx_mas")]
            if kind and all(cells) and row["age_category"] in ("Field", "FLD-G") and float(cells[2]) > 0:
                rows.append([10 * "MLT".index(kind[1]) + float(kind[2]), *map(float, cells)])
    kind, j, k, parallax = np.array([row for row in rows if 6 <= row[0] <= 29]).T
    smoother = Smoother([(Knots("spectral type", 6, 29, 15),)], {"spectral type": kind})
    values, penalty = np.column_stack([j + 5 * np.log10(parallax / 100), j - k]), smoother.penalty()
    values[smoother.outliers(values, penalty, 0.5)] = np.nan
    coefficients, fitted = smoother.fit(values, penalty)
    scatter = smoother.fit(np.sqrt(np.pi / 2) * abs(values - fitted)[:, 1:], 100 * penalty)[0]
    return smoother.as_sum(np.hstack([coefficients, scatter])).splines[0]


def write_reference(data: Path, out: Path) -> None:
    """The file that `catalogue.reference` reads."""
    angstrom, flux = np.loadtxt(data / "filters/vega.txt").T
    knots = Knots("wavelength", np.log(WAVELENGTHS[0]), np.log(WAVELENGTHS[-1]), 500)
    fine = np.geomspace(WAVELENGTHS[0], WAVELENGTHS[-1], 8000)
    vega = np.interp(fine, angstrom / 1e4, 10 * flux * 10 ** (-0.4 * _VEGA_OFFSET))
    tables = {"vega": Spline((knots,), np.linalg.lstsq(knots.basis(np.log(fine)), (vega * fine**4)[:, None])[0])}
    tables |= {"wavelengths": Spline((), WAVELENGTHS), "field_sequence": field_sequence(data)}

    with (data / "filters/svo_zero_points.csv").open() as stream:
        svo = {row["id"]: row for row in csv.DictReader(stream) if row["system"] == "Vega"}
    curves, bands = read_curves(data), []
    for name in sorted({*curves, *(name for name in svo if name.startswith(_TABULATED))}):
        if name in svo:
            wavelength = float(svo[name]["wavelength_angstrom"]) / 1e4
            zero_point = float(svo[name]["zero_point_jy"]) * JANSKY_AT_ONE_MICRON / wavelength**2
        else:
            wavelength, zero_point = curves[name].pivot, curves[name].weights(fine)[0] @ vega
        bands.append((name, round(wavelength, 5), float(f"{zero_point:.6g}")))
        if name in curves and (found := curves[name].weights(WAVELENGTHS))[1] <= MAX_UNCOVERED_SHARE:
            tables[f"weights:{name}"] = Spline((), found[0])
    write_tables(out, {"bands": bands}, tables)


def top_hat_note(band: Band) -> str:
    """What stands in for the band's curve, if it is one of the top hats."""
    hat = _TOP_HATS.get(band.name.removeprefix("Paranal/NACO."))
    return f"a top hat at {hat[0]} µm, {hat[1]} µm wide" if hat else ""


def _envelope(ln_mass: Array, entropy: Array, quantile: float) -> list[float]:
    """A cubic in ln M by quantile regression."""
    design, count = np.vander(ln_mass, 4, increasing=True), len(entropy)
    dual = linprog(-entropy, A_eq=design.T, b_eq=(1 - quantile) * design.sum(axis=0), bounds=[(0, 1)] * count)
    return [round(-value, 4) for value in dual.eqlin.marginals.tolist()]


def formation_toml(data: Path) -> str:
    """The text of ``priors/formation.toml``."""
    mass, entropy = np.vstack(
        [np.loadtxt(f, delimiter=",", skiprows=1) for f in sorted(data.glob("formation/*.csv"))]
    ).T
    # Above 12 M_J deuterium burning lifts the populations, and the bounds give way to the track's own start.
    planets = mass <= 12
    cold, hot = (_envelope(np.log(mass[planets]), entropy[planets], quantile) for quantile in (0.005, 0.99))
    return (
        "# The coldest and hottest post-formation entropy, in k_B per baryon: cubics in ln(M/M_J), constant first.\n"
        "# They are the 0.5% and 99% quantile fits to the four core-accretion populations up to 12 M_J.\n"
        "# The points were digitised by the CoolTrack authors, and give bounds, not densities.\n"
        "# `python -m cooltrack_retrieval.build` writes this file.\n"
        'source = "Mordasini, Marleau & Mollière 2017, A&A 608, A72"\n'
        f"lowest_mass = {mass.min():.1f}\ncold = {cold}\nhot = {hot}\n"
    )
