"""Deuterium burning in the shipped models. These need no raw tables."""

import deuterium as benchmark
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from irradiation import solved_t_eff
from support import MODELS, STORED

import cooltrack_retrieval as ct

CORELESS = MODELS[1:7]
ATMO = ct.load_model("atmo")


@pytest.mark.parametrize(("planet", "expected"), benchmark.COOL_STARTS.items())
def test_cool_starts_follow_a_separate_integration(planet, expected):
    assert ATMO.predict(planet[0], [10, 30, 100, 300], planet[1]).log_l == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("name", CORELESS)
def test_the_look_up_follows_the_integration_between_its_nodes(name):
    same_age, _ = benchmark.look_up_error(ct.load_model(name), masses=15, starts=12)
    assert same_age.size > 5000 and np.quantile(same_age, 0.95) < 0.03


@pytest.mark.parametrize("name", ["atmo", "cond", "diamondback"])
@pytest.mark.parametrize(
    "path",
    [
        {"mass": (8, 73), "age": 25, "s0": "cold"},
        {"mass": (8, 35), "age": 100, "s0": "warm"},
        {"mass": (8, 35), "age": 10, "s0": "hot"},
        {"mass": 15, "age": (0.01, 3000), "s0": "cold"},
        {"mass": 15, "age": (1, 3000), "s0": "warm", "t_irr": 200},
        {"mass": 14, "age": 40, "s0": (7, 15)},
    ],
)
def test_no_jump_or_kink_through_a_flash(name, path):
    """Halving the step quarters a smooth function's second difference, but only halves a kink's."""

    def curvature(points):
        planet = {key: np.geomspace(*x, points) if isinstance(x, tuple) else x for key, x in path.items()}
        bends = abs(np.diff(ct.load_model(name).predict(**planet).log_l, 2))
        return np.fmax.reduce(np.append(bends, 0).reshape(50, -1), axis=1)

    coarse, fine = curvature(100_001), curvature(200_001)
    assert np.isfinite(fine).sum() > 20 and not np.any(fine > 0.35 * coarse + 1e-9)


@settings(max_examples=100)
@given(name=st.sampled_from(CORELESS), mass=st.floats(9, 17), s0=st.floats(8.3, 11))
def test_a_planet_is_born_with_its_s0_and_ends_on_the_published_track(name, mass, s0):
    model = ct.load_model(name)
    assert model.predict(mass, 0, s0).entropy == pytest.approx(s0, abs=0.05)
    old, published = (model.predict(mass, 9000, start).log_l for start in (s0, "native"))
    # The coldest starts can flash after billions of years.
    assert not abs(old - published) > (0.02 if s0 > 9.5 else 0.5)


@pytest.mark.parametrize("name", CORELESS)
def test_the_hottest_starts_are_the_published_track(name):
    model, mass, age = ct.load_model(name), np.geomspace(9, 70, 40)[:, None], np.geomspace(3, 3000, 30)
    np.testing.assert_allclose(model.predict(mass, age, 19).log_l, model.predict(mass, age, "native").log_l, atol=1e-3)


def test_the_cold_bound_is_level_from_13_and_both_fade_from_20_to_30():
    cold = ATMO.predict([14, 17, 20, 25, 30], 50, "cold").s0
    assert cold[:3] == pytest.approx(8.28, abs=0.01) and cold[2] + 1 < cold[3] < cold[4] - 1
    assert cold[4] == ATMO.predict(30, 50, "native").s0


def test_a_heavy_cold_start_spends_its_deuterium_at_once():
    """Its 7.6e9 J/kg lift it by more than one unit of entropy, which the plain clock would miss."""
    assert ATMO.predict(50, 1, 9.0).entropy > 10


def test_age_is_the_last_passage_of_a_temperature_that_rises():
    track = ATMO.track(15, "cold", 20_000)
    peak = track.t_int.argmax()
    assert track.valid.all() and track.t_int[peak] > 2.5 * track.t_int[0] and 50 < track.age[peak] < 500
    targets = np.array([track.t_int[0], 1200, 0.99999 * track.t_int[peak]])
    ages = ATMO.age(15, targets, "cold")
    assert np.all(ages > track.age[peak - 1]) and ATMO.predict(15, ages, "cold").t_int == pytest.approx(targets)
    assert np.isnan(ATMO.age(15, 1.001 * track.t_int[peak], "cold"))


def test_a_flash_lifts_a_planet_onto_its_track_and_off_its_hot_end():
    track = ct.load_model("dusty").track(20, 7.5)
    assert track.valid.all() and track.age[0] > 0.1 and track.t_eff.max() > 3 * track.t_eff[0]
    bobcat = ct.load_model("bobcat")
    track = bobcat.track(25, 11.0)
    assert track.valid[-1] and not track.valid.all()
    with pytest.raises(ct.InputError, match="deuterium burning makes"):
        ct.Retrieval(bobcat, log_l="-3 +- 0.1", mass=25, s0=11.0, age="uniform(2, 3)")
    hottest = np.nanmax(track.t_int[track.age > 3])
    assert bobcat.predict(25, bobcat.age(25, hottest, 11.0), 11.0).t_int == pytest.approx(hottest)


def test_starlight_slows_the_cooling_after_a_flash():
    alone, ages = ATMO.track(16, "cold", 6000), np.array([300.0, 1000, 3000])
    expected = solved_t_eff(alone, 250, ages, since=150.0)
    assert ATMO.predict(16, ages, "cold", t_irr=250).t_eff == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize(("mass", "start", "t_irr"), [(9.94, "cold", 268), (10.53, "warm", 264), (14.58, "cold", 299)])
def test_starlight_keeps_a_burning_planet_on_the_model_after_the_isolated_one_has_left_it(mass, start, t_irr):
    alone, ages = ATMO.track(mass, start, 6000), np.array([9000.0, 12_000, 14_000])
    assert alone.age[-1] < ages[1]
    expected = solved_t_eff(alone, t_irr, ages)
    assert ATMO.predict(mass, ages, start, t_irr=t_irr).t_eff == pytest.approx(expected, rel=0.003)


def test_an_evolution_keeps_its_burning_under_another_atmosphere():
    joined = ct.load_model("atmo+btsettl").predict(15.71, 10, 9.0, ["MKO J"])
    assert joined.log_l == ATMO.predict(15.71, 10, 9.0).log_l and np.isfinite(joined.mag["MKO J"])


@pytest.mark.parametrize("name", ["cond", "dusty", "btsettl"])
def test_the_lyon_models_are_good_to_a_tenth_of_a_dex_between_their_masses(name):
    model, mass, age = ct.load_model(name), np.geomspace(10, 21, 60)[:, None], np.geomspace(1, 5000, 60)
    assert np.nanmax(model.predict(mass, age, "native", errors=True).error["log_l"]) < 0.1
    assert model.description.sparse_masses is None


def test_a_stored_file_of_version_2_gives_what_it_gave():
    model = ct.load_model(STORED / "v2/model.parquet")
    assert model.predict(15, [10, 30, 100], 9.0).log_l == pytest.approx([-3.6638, -3.4623, -4.4146], abs=1e-4)
