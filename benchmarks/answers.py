"""Whole answers: python benchmarks/answers.py [PART ...] [--against COMMIT]

An import is the time that Python takes to import numpy, emcee and pyarrow.parquet in the same run.
"""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from measure import cooltrack, header, process, readable, row
from scaling import check_survey, survey_command
from scoring import run

import cooltrack_retrieval as ct

ROOT = Path(__file__).parents[1]
BETA_PIC = ROOT / "examples/beta_pic_b.toml"
LIMITS = {"photometry": {"F444W": ">17", "MKO H": ">19"}, "parallax": "50 +- 0.1", "age": "100 +- 10"}
NEEDLE = {"log_l": "-5.0 +- 0.001", "age": "loguniform(1, 10000)"}


# A program of its own, so that it can run on another commit. It gives the median time of three seeds.
_TIMING = """
import pickle, statistics, sys, time, cooltrack_retrieval as ct
with open(sys.argv[1], "rb") as stream:
    options, sampler = pickle.load(stream)
fit = ct.Retrieval(**options) if isinstance(options, dict) else ct.Retrieval.from_target(options)
ct.Retrieval(log_l="-4 +- 0.1", age=30).run(sampler, 0, effective_samples=100, progress=False)
times = []
for seed in (1, 2, 3):
    began = time.perf_counter()
    result = fit.run(sampler, seed, progress=False)
    times.append(time.perf_counter() - began)
    assert result.effective_samples >= 2000 and all(one["code"] != "not_converged" for one in result.warnings)
print(statistics.median(times))
"""


# The same for the answers that draw exact spectra, or that sum over the model's errors.
_LATER_TIMING = """
import sys, time, cooltrack_retrieval as ct
fit = ct.Retrieval.from_target(sys.argv[1])
curve = {"sep (arcsec)": [0.1, 0.3, 1.0, 3.0], "dmag": [9, 12, 14, 15]}
star = {"age": "30 +- 5", "distance": 30, "seed": 1}
for call in sys.argv[2:]:
    times = []
    for _ in range(3):
        result = fit.run("importance", 1, progress=False, effective_samples=800)
        began = time.perf_counter()
        eval(call)
        times.append(time.perf_counter() - began)
    print(min(times))
"""
_LATER = {
    "`predict` of β Pic b's samples, in three bands": "result.predict(['MKO J', 'F444W', 'F1140C'])",
    "`mass_likelihood` of β Pic b": "ct.Retrieval.from_target(sys.argv[1], mass=None).mass_likelihood()",
    "A completeness map": "ct.completeness(curve, 'SPHERE H2', 5, **star)",
}


def later_times(source=ROOT):
    command = [sys.executable, "-W", "ignore", "-c", _LATER_TIMING, BETA_PIC, *_LATER.values()]
    return map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=source).stdout.split())


def fit_time(folder, options, sampler, source=ROOT):
    """In a running Python, of a `Retrieval` with these options, or from this target file."""
    (folder / "fit.pickle").write_bytes(pickle.dumps((options, sampler)))
    command = [sys.executable, "-W", "ignore", "-c", _TIMING, folder / "fit.pickle"]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=source).stdout)


def _commands(folder):
    output = ("--seed", 1, "--out", folder / "fit", "--overwrite")
    found = {
        "`cooltrack fit` of β Pic b, without plots": ("fit", BETA_PIC, *output, "--no-plots"),
        "The same, with plots": ("fit", BETA_PIC, *output),
        "`cooltrack compare` of its three starts, with plots": (
            "compare",
            BETA_PIC,
            "--seed",
            1,
            "--out",
            folder / "odds",
            "--overwrite",
        ),
    }
    if "COOLTRACK_DATA" in os.environ:
        file = Path(os.environ["COOLTRACK_DATA"]) / "observed/VHS1256b_JWST_spectrum.txt"
        data = ("--spectrum", file, "--distance", "21.15 +- 0.21", "--age", "140 +- 20")
        found["`cooltrack fit` of the whole JWST spectrum of VHS 1256 b"] = ("fit", *data, *output, "--no-plots")
    return found


def commands(folder, report):
    runs = _commands(folder)
    report("The first fit of this run", *cooltrack(*next(iter(runs.values()))))
    for name, command in (runs | {"`cooltrack --help`": ["--help"]}).items():
        report(name, *min(cooltrack(*command) for _ in range(3)))
    cooltrack(*next(iter(runs.values())))
    spectrum = ("spectrum", folder / "fit", "--wavelengths", "1,12,5000", "--json")
    report("`cooltrack spectrum` at 5000 wavelengths", *cooltrack(*spectrum))


def system_file(path, count):
    """A target of so many simulated companions of 3 to 10 M_J, with four bands each."""
    generator, bands = np.random.default_rng(0), ["MKO J", "MKO H", "MKO K", "MKO Lp"]
    lines = ['age = "30 +- 5"', 'parallax = "100 +- 0.3"']
    for index in range(count):
        mags = ct.load_model().predict(generator.uniform(3, 10), 30, bands=bands).mag
        lines.append(f"[companions.p{index}.photometry]")
        lines += [f'"{band}" = "{generator.normal(mag, 0.1):.2f} +- 0.1"' for band, mag in mags.items()]
    path.write_text("\n".join(lines))
    return path


def spectra_of(count):
    """Overlapping stretches from 1 to 5 µm of one made-up object, each with its own calibration."""
    generator, found = np.random.default_rng(0), []
    result = run(ct.Retrieval(log_l="-4.7 +- 0.02", age=30, s0="native"), "importance")
    for first in np.geomspace(1, 3, count):
        wavelength = np.geomspace(first, 1.65 * first, 80)
        flux = result.spectrum(wavelength, distance=20)["flux"].value * generator.normal(1, 0.05)
        found.append(
            {"wavelength (um)": wavelength, "flux (W/m2/um)": generator.normal(flux, flux / 30), "error": flux / 30}
        )
    return {"spectrum": found, "resolution": 80, "calibration": "1 +- 0.05", "parallax": "50 +- 0.1", "age": "30 +- 5"}


def _fits(folder):
    """Each one's options and sampler."""
    found = {
        "β Pic b by `importance`": (BETA_PIC, "importance"),
        "β Pic b by `dynesty`": (BETA_PIC, "dynesty"),
        "Only limits by `dynesty`": (LIMITS, "dynesty"),
        "log L ± 0.001 by `dynesty`": (NEEDLE, "dynesty"),
    }
    for count, sampler in product((2, 8, 20), ("importance", "emcee", "dynesty")):
        found[f"A system of {count} by `{sampler}`"] = system_file(folder / f"{count}.toml", count), sampler
    return found | {
        "One spectrum with its calibration, by `emcee`": (spectra_of(1), "emcee"),
        "The same, of a pair": (spectra_of(1) | {"mass_ratio": "uniform(0.3, 1)"}, "emcee"),
        "Four spectra": (spectra_of(4), "emcee"),
    }


def fits(folder, report):
    for name, fit in (_fits(folder) | {"Ten spectra": (spectra_of(10), "emcee")}).items():
        report(name, fit_time(folder, *fit))
    for name, wall in zip(_LATER, later_times(), strict=True):
        report(name, wall)


def survey(folder, report):
    report("A survey of 300 objects", *cooltrack(*survey_command(folder, 300)))
    check_survey(folder)


def against(commit, folder):
    """They take turns. The other commit must be of version 0.3 or earlier, with numba and corner installed for it."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "other", filter="data")
    header("Work", "Ours", commit, "Ratio")
    for name, command in _commands(folder).items():
        ours, theirs = np.min(
            [[cooltrack(*command, source=at)[0] for at in (ROOT, folder / "other")] for _ in range(3)], axis=0
        )
        row(name, readable(ours), readable(theirs), f"{ours / theirs:.2f}")
    for name, fit in _fits(folder).items():
        ours, theirs = (fit_time(folder, *fit, at) for at in (ROOT, folder / "other"))
        row(name, readable(ours), readable(theirs), f"{ours / theirs:.2f}")
    for name, ours, theirs in zip(_LATER, later_times(), later_times(folder / "other"), strict=True):
        row(name, readable(ours), readable(theirs), f"{ours / theirs:.2f}")
    ours, theirs = (
        np.diff([cooltrack(*survey_command(folder, count), source=at)[0] for count in (10, 210)])[0] / 200
        for at in (ROOT, folder / "other")
    )
    row("A survey's row", readable(ours), readable(theirs), f"{ours / theirs:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (commands, fits, survey)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--against", metavar="COMMIT", help="instead, time them beside those of this commit")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.against:
            against(arguments.against, Path(scratch))
        else:
            unit = min(process("-c", "import numpy, emcee, pyarrow.parquet")[0] for _ in range(4))
            header("Work, to 2000 effective samples", "Wall time", f"Imports of {readable(unit)}", "Peak memory")

            def one_row(work, wall, peak=None):
                row(work, readable(wall), f"{wall / unit:.2g}", f"{peak:.0f} MB" if peak else "")

            for chosen in arguments.parts or parts:
                parts[chosen](Path(scratch), one_row)
