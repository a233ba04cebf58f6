"""The blended tracks against the raw tables and the dynamical masses, and the libraries of real objects."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from build_models.consensus.evolution import AGES, blend, consensus_tracks, log_luminosity
from support import ROOT, rms

import cooltrack_retrieval as ct
from cooltrack_retrieval.priors.notation import parse

SOLAR_MASS = 1047.5655


@pytest.fixture
def tracks(data):
    return blend(data)


def cooling_rate(age, log_l):
    """-d log L / d ln age, over spans of 30% in age."""
    clock = np.arange(np.log(age[0]), np.log(age[-1]), 0.02)
    values = np.interp(clock, np.log(age), log_l)
    return np.exp(clock[7:-6]), (values[:-13] - values[13:]) / 0.26


def test_the_table_covers_its_range_and_that_of_the_lyon_tracks(data):
    table = pd.DataFrame(consensus_tracks(data).columns)
    first, last = table.groupby("mass").first(), table.groupby("mass").last()
    assert first.index.min() < 0.1 and first.index.max() > 200 and (first["age"] == 1).all()
    assert ((last["age"] > 13000) | (last["temperature"] < 100)).all() and np.isfinite(table).all(axis=None)
    assert np.diff(last.index[(last.index > 10) & (last.index < 25)]).max() < 0.65
    mass, age = np.meshgrid(np.geomspace(0.52, 73.4, 200), np.geomspace(1, 12000, 200))
    covered = ct.load_model("btsettl").predict(mass, age, "native").valid
    assert (age <= np.exp(np.interp(mass, last.index, np.log(last["age"]))))[covered].all()


def test_there_are_no_jumps_where_a_table_ends(tracks):
    log_l, warm = log_luminosity(tracks.state), tracks.state[..., 0] > np.log(100)
    assert np.diff(log_l, axis=1).max() < 0.005
    burning = (tracks.masses > 11) & (tracks.masses < 30)
    assert abs(np.diff(log_l[~burning], 2, axis=1))[warm[~burning, 2:]].max() < 0.02
    slope = np.diff(log_l, axis=0) / np.diff(np.log(tracks.masses))[:, None]
    light = (tracks.masses[1:] < 10)[:, None] & warm[:-1]
    assert slope[light].min() > 0.25 and slope[light].max() < 2.0
    assert slope[tracks.masses[1:] > 30][:, AGES > 10].min() > 0


def test_it_lies_among_the_raw_tables(data, tracks):
    atmo = np.loadtxt(data / "tracks/atmo2020/ATMO_NEQ_strong.txt")
    atmo = atmo[(atmo[:, 0] > 0.0015) & (atmo[:, 0] < 0.065)]
    mass, age = atmo[:, 0] * SOLAR_MASS, np.maximum(atmo[:, 1] * 1e3, 1)
    miss = tracks.log_l(mass, age) - atmo[:, 3]
    assert rms(miss) < 0.06 and 0.5 < rms(miss) / rms(tracks.spread_at(mass, age)) < 1.5
    stars = np.loadtxt(data / "tracks/bhac15/BHAC15_tracks+structure.txt", comments="!", usecols=range(4))
    stars = stars[(stars[:, 0] >= 0.08) & (stars[:, 0] <= 0.2) & (stars[:, 1] > 6)]
    assert rms(tracks.log_l(stars[:, 0] * SOLAR_MASS, 10 ** (stars[:, 1] - 6)) - stars[:, 3]) < 0.01
    bex = np.loadtxt(data / "tracks/bex/BEX_evol_mags_-2_MH_0.00.dat", usecols=range(4))
    bex = bex[(bex[:, 1] > 40) & (bex[:, 1] < 110)]
    assert rms(tracks.log_l(bex[:, 1] / 317.83, 10 ** (bex[:, 0] - 6)) - np.log10(8.71e-10 * bex[:, 3])) < 0.05


@pytest.mark.parametrize("solar_masses", [0.014, 0.015, 0.017, 0.02])
def test_deuterium_burning_ends_as_sharply_as_in_atmo(data, tracks, solar_masses):
    atmo = np.loadtxt(data / "tracks/atmo2020/ATMO_NEQ_strong.txt")
    atmo = atmo[np.isclose(atmo[:, 0], solar_masses)]
    _, theirs = cooling_rate(1e3 * atmo[:, 1], atmo[:, 3])
    _, ours = cooling_rate(AGES, tracks.log_l(solar_masses * SOLAR_MASS, AGES))
    assert ours.max() > 0.9 * theirs.max() and ours.min() < theirs.min() + 0.05


@pytest.mark.parametrize("mass", [20, 30, 45, 60])
def test_cooling_stalls_at_the_l_t_transition(tracks, mass):
    ln_t = tracks.state[np.searchsorted(tracks.masses, mass), :, 0]
    rate = -np.gradient(ln_t, np.log(AGES))
    stall, before = (rate[(ln_t > np.log(low)) & (ln_t < np.log(high))] for low, high in ((1200, 1450), (1500, 1900)))
    assert stall.min() < 0.7 * before.mean()


@pytest.mark.parametrize("file", ["priors/dynamical_masses.toml", "benchmarks/companions.toml"])
def test_every_figure_parses_and_has_a_source(file):
    library = tomllib.loads((ROOT / file).read_text(encoding="utf-8"))
    assert len(library) >= 20
    for entry in library.values():
        for key in {"mass", "age", "log_l"} & set(entry):
            assert parse(entry[key], key).form != "fixed" and entry[f"{key}_source"]
        if "photometry" in entry:
            assert parse(entry["parallax"], "parallax").form == "normal" and entry["photometry_source"]
            for given in entry["photometry"].values():
                value, error = map(float, given.removesuffix("AB").split("+-")) if isinstance(given, str) else given
                assert 8 < value < 26 and 0 < error < 1
