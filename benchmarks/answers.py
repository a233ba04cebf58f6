"""The rows of speed.py for whole answers. A floor is emcee's time for 5000 steps of 64 walkers on no likelihood."""

import io
import os
import subprocess
import tarfile
import time
from functools import partial
from pathlib import Path

import emcee
import numpy as np
from measure import cooltrack, header, readable, row, seconds
from scaling import check_survey, survey_command
from scoring import codes_of, run

import cooltrack_retrieval as ct

ROOT = Path(__file__).parents[1]
BETA_PIC = ROOT / "examples/beta_pic_b.toml"
RELEASE = "707fe56"
LIMITS = {"photometry": {"F444W": ">17", "MKO H": ">19"}, "parallax": "50 +- 0.1", "age": "100 +- 10"}
NEEDLE = {"log_l": "-5.0 +- 0.001", "age": "loguniform(1, 10000)"}


def floor():
    def empty_run():
        sampler = emcee.EnsembleSampler(64, 5, lambda x: -abs(x).max(axis=1), vectorize=True)  # flat would run away
        sampler.run_mcmc(np.random.default_rng(0).random((64, 5)), 5000)

    return min(_timed(empty_run) for _ in range(3))


def _timed(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def _fit(retrieval, sampler):
    result = run(retrieval, sampler)
    assert result.effective_samples >= 2000 and "not_converged" not in codes_of(result)


def in_floors(folder, unit):
    def report(work, wall, target):
        row(work, readable(wall), f"{wall / unit:.2g} floors", target)

    command = ("compare", BETA_PIC, "--seed", 1, "--out", folder / "comparison", "--overwrite")
    report("`cooltrack compare` of β Pic b, with start-up and plots", min(cooltrack(*command) for _ in range(2))[0], 4)
    beta_pic = ct.Retrieval.from_target(BETA_PIC)
    fits = {"β Pic b": beta_pic, "limits only": ct.Retrieval(**LIMITS), "log L ± 0.001": ct.Retrieval(**NEEDLE)}
    for name, retrieval in fits.items():
        report(f"One dynesty fit: {name}", min(_timed(partial(_fit, retrieval, "dynesty")) for _ in range(2)), 1.5)
    report("A warm fit by `importance`, with its diagnostics", *seconds(partial(_fit, beta_pic, "importance")), 0.05)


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


def systems(folder, unit):
    """The times are of warm fits, as start-up would flatter their ratios. The memory is of a whole command."""
    files = {count: system_file(folder / f"{count}.toml", count) for count in (2, 8, 20)}
    for sampler in ("emcee", "dynesty", "importance"):
        fits = {count: partial(_fit, ct.Retrieval.from_target(path), sampler) for count, path in files.items()}
        two = min(_timed(fits[2]) for _ in range(2))
        eight, twenty = _timed(fits[8]), _timed(fits[20])
        peak = cooltrack("fit", files[8], "--sampler", sampler, "--seed", 1, "--no-plots", "--out", folder / sampler)[1]
        found = f"{eight / unit:.2g} floors; {eight / two:.1f} times 2 companions; {peak:.0f} MB"
        row(f"A system of 8 by `{sampler}`", readable(eight), found, "6 times; 500 MB")
        found = f"{twenty / unit:.2g} floors; {twenty / eight:.1f} times 8 companions"
        row(f"A system of 20 by `{sampler}`", readable(twenty), found, "in proportion, 2.5 times")


def sharp_spectrum(folder, unit):
    if "COOLTRACK_DATA" not in os.environ:
        row("The row of a real spectrum needs COOLTRACK_DATA")
        return
    file = Path(os.environ["COOLTRACK_DATA"]) / "observed/VHS1256b_JWST_spectrum.txt"
    output = ("--seed", 1, "--no-plots", "--out", folder / "spectrum", "--overwrite")
    data = ("--spectrum", file, "--distance", "21.15 +- 0.21", "--age", "140 +- 20")
    (wall, peak), (plain, _) = (min(cooltrack("fit", *own, *output) for _ in range(2)) for own in (data, [BETA_PIC]))
    found = f"{wall / unit:.2g} floors; {wall / plain:.1f} times β Pic b's photometry; {peak:.0f} MB"
    row("The whole JWST spectrum of VHS 1256 b, with start-up", readable(wall), found, "3 times; 600 MB")


def _release(folder):
    """The folder that the release is unpacked in, or None."""
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"


def against_the_release(folder, unit):
    if (release := _release(folder)) is None:
        row(f"Two rows are skipped: git cannot give release {RELEASE}")
        return
    command = ("fit", "examples/beta_pic_b.toml", "--seed", 1, "--out", folder / "plotted", "--overwrite")
    # They take turns. The release's first run compiles its kernel, and so is not its best.
    ours, theirs = np.min([[cooltrack(*command, source=at)[0] for at in (ROOT, release)] for _ in range(3)], axis=0)
    found = f"{ours / unit:.2g} floors; {ours / theirs:.2f} of the release's time"
    row("`cooltrack fit`, with start-up and plots", readable(ours), found, "1 of it")

    ours = cooltrack(*survey_command(folder, 1000))[0]
    check_survey(folder)
    few, more = (cooltrack(*survey_command(folder, count), source=release)[0] for count in (10, 110))
    theirs = more + (1000 - 110) * (more - few) / 100
    found = f"{ours / unit:.0f} floors; {theirs / ours:.1f} times the release's rate, from its times for 10 and 110"
    row("A survey of 1000 objects", readable(ours), found, "4 times")


def whole_answers(folder, unit):
    header(f"Work, to 2000 effective samples; a floor is {readable(unit)}", "Wall time", "Found", "Target")
    for rows in (in_floors, systems, sharp_spectrum, against_the_release):
        rows(folder, unit)
