"""The integration of deuterium burning, and which tables get it."""

from dataclasses import replace

import deuterium as benchmark
import numpy as np
import pytest
from build_models.spheres import burning_rate, screening
from scipy.integrate import solve_ivp
from support import rms, toy_tracks

import cooltrack_retrieval as ct
from cooltrack_retrieval.compile.deuterium import ENTROPIES, BurningIntegrator, burning_strengths, interiors
from cooltrack_retrieval.compile.grid import Grid
from cooltrack_retrieval.model.coefficients import read_model, write_model
from cooltrack_retrieval.model.spline import Spline

ATMO = ct.load_model("atmo")
MASSES = np.array([8.4, 10.5, 11.5, 12.6, 13.6, 14.7, 15.7, 17.8, 20.0])
AGES = np.geomspace(1, 9000, 40)


def atmo_table(masses=MASSES):
    found = ATMO.predict(np.repeat(masses, AGES.size), np.tile(AGES, len(masses)), "native")
    return {"mass": found.mass, "age": found.age, "t_eff": found.t_eff, "radius": found.radius}


def integrated_grid(rate, fuel):
    tracks = benchmark.integration_of(ATMO, MASSES)[0]
    planets = BurningIntegrator.on(tracks, rate, fuel)
    hot = planets.hot_starts(np.ones(len(tracks)), np.array([track.entropy[0] for track in tracks]))
    ages = AGES[AGES < 2000]
    states = [planets.state(row, np.interp(ages, hot.age[row, 0], hot.entropy[row, 0])) for row in range(len(tracks))]
    temperature, radius = np.exp(np.vstack(states)).T
    rows = {"mass": MASSES.repeat(ages.size), "age": np.tile(ages, MASSES.size)}
    return Grid(rows | {"temperature": temperature, "radius": radius})


def test_the_rate_has_the_gamow_slope_and_screening_its_limits():
    """Unscreened, d ln(rate) / d ln T is (tau - 2) / 3, with tau = 42.487 (reduced mass / T6)^(1/3)."""
    rates = burning_rate(np.array(1e-9), np.array([0.999e6, 1.001e6]), 0.275)
    assert np.diff(np.log(rates))[0] / 0.002 == pytest.approx((42.487 * 0.6717 ** (1 / 3) - 2) / 3, abs=0.05)
    charge, energy = 4.8032e-10**2, 1.380649e-16 * 1e6
    debye = np.sqrt(energy / (4 * np.pi * charge * 2 * 1e-6 / 1.6605e-24))
    assert screening(np.array(1e-6), np.array(1e6), 0) == pytest.approx(charge / (debye * energy), rel=0.01)
    spacing = np.cbrt(3 * 1.6605e-24 / (4 * np.pi * 1e6))
    assert screening(np.array(1e6), np.array(1e6), 0) == pytest.approx(1.057 * charge / (spacing * energy), rel=0.01)


def test_the_mean_temperature_is_that_of_an_independent_grid(data):
    columns = np.loadtxt(data / "checks/marleau_cumming2014.txt", comments=("#", "1Pc", " 1Pc")).T
    mass, entropy, mean = columns[2] * 2e30 / 1.898e30, columns[4], columns[10]
    rows = np.flatnonzero((mass > 6) & (mass < 25) & (entropy > 8.5) & (entropy < 12))[::5]
    ours = [np.interp(s, ENTROPIES, lanes[:, 0]) for s, lanes in zip(entropy[rows], interiors(mass[rows]), strict=True)]
    assert rows.size > 5 and rms(ours - np.log(mean[rows])) < 0.15


@pytest.mark.parametrize(("mass", "s0"), [(13.62, 9.0), (15.0, 8.3), (25.0, 12.0)])
def test_the_integration_is_that_of_a_plain_solver(mass, s0):
    planets = BurningIntegrator.on(benchmark.integration_of(ATMO, np.array([mass]))[0])
    inside, kilograms, myr = interiors(np.array([mass]))[0], mass * 1.89813e27, 3.15576e13

    def slope(_, state):
        entropy, left = state
        mean_t, rate = np.exp([np.interp(entropy, ENTROPIES, lane) for lane in inside.T])
        t_eff, radius = np.exp(planets.state(0, entropy))
        radiated = 4 * np.pi * (7.1492e7 * radius) ** 2 * 5.670374e-8 * t_eff**4 * myr / kilograms
        return [(benchmark.FUEL * rate * left - radiated) / (8250 * mean_t), -rate * left]

    ages, history = np.geomspace(1, 3000, 12), planets.integrate(np.array([[s0]]))
    expected = solve_ivp(slope, (0, 3000), [s0, 1], "LSODA", ages, rtol=1e-7, atol=1e-9).y[0]
    assert np.interp(ages, history.age[0, 0], history.entropy[0, 0]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("planet", [*benchmark.COOL_STARTS, (25.0, 8.3)])
def test_the_energy_released_is_what_the_deuterium_held(planet):
    released, burnt = benchmark.integrated_energy(ATMO, *planet)
    assert burnt > 0.6 and released == pytest.approx(burnt, rel=0.01)


def test_untuned_hot_starts_follow_atmo(data):
    grid = benchmark.published(data, "atmo")
    assert rms(benchmark.hot_start_error(grid)) < 0.03 < 0.1 < rms(benchmark.hot_start_error(grid, fuel=0))


def test_a_tables_own_strength_is_recovered_and_none_is_none():
    (found,) = burning_strengths(integrated_grid(2.5, 0.75))
    assert found.rate == pytest.approx(2.5, rel=0.25) and found.fuel == pytest.approx(0.75, rel=0.15)
    assert burning_strengths(integrated_grid(1, 0)) == []


def test_filling_recovers_the_tracks_that_are_cut_from_atmo(data):
    misses, _ = benchmark.thinned_errors(benchmark.published(data, "atmo"))
    assert misses.size > 500 and rms(misses) < 0.02 and abs(misses).max() < 0.1


@pytest.fixture(scope="module")
def users_file(tmp_path_factory):
    """ATMO with few masses where deuterium burns, and with light planets that are scaled from its lightest."""
    table = atmo_table(np.array([0.52, 0.52, 0.52, 1, 3, 6, 8.4, 10.5, 12.6, 15.7, 21]))
    scale = np.r_[np.repeat([0.25, 0.35], AGES.size) / 0.52, np.ones(9 * AGES.size)]
    table |= {"mass": table["mass"] * scale, "t_eff": table["t_eff"] * scale**0.4}
    file = tmp_path_factory.mktemp("own") / "mine.parquet"
    ct.compile_grid(table, file, progress=False, entropy_offset=0.3)
    return file


def test_a_users_table_gets_burning_on_its_own_scale_of_entropy(users_file):
    model = ct.load_model(users_file)
    assert "burns after every start" in model.report() and model.description.sparse_masses is None
    expected = benchmark.COOL_STARTS[14.67, 9.5]
    assert model.predict(14.67, [10, 30, 100, 300], 9.8).log_l == pytest.approx(expected, abs=0.1)


def test_starts_fade_to_native_among_the_lightest_planets(users_file):
    model, mass = ct.load_model(users_file), [0.25, 0.3, 0.4, 0.5]
    fainter = model.predict(mass, 3, "native").log_l - model.predict(mass, 3, "cold").log_l
    assert fainter[0] == 0 and fainter[1] < 1e-9 and 0.01 < fainter[2] < fainter[3]


def test_tables_that_do_not_match_are_refused(users_file, tmp_path):
    description, tables = read_model(users_file)
    flash = tables["flash"]
    cut = Spline((replace(flash.knots[0], size=5), flash.knots[1]), flash.coefficients[:5])
    for damaged in (tables | {"flash": cut}, {name: table for name, table in tables.items() if name != "burning"}):
        write_model(tmp_path / "damaged.parquet", description, damaged)
        with pytest.raises(ct.InputError, match="damaged"):
            ct.load_model(tmp_path / "damaged.parquet")


def test_a_table_without_burning_keeps_the_bounds_that_stand_in_for_it(tmp_path):
    model = ct.compile_grid(toy_tracks([4, 8, 12, 14, 16, 22]), tmp_path / "toy.parquet", progress=False)
    assert "no burning after a cool start" in model.report()
    assert model.predict(20.5, 10, "cold").log_l == model.predict(20.5, 10, "native").log_l
