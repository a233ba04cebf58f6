"""Laws that every model must obey, and published figures. These need no raw tables."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from irradiation import solved_t_eff
from support import MODELS, light_mass

import cooltrack_retrieval as ct

CORELESS = MODELS[1:7]


@pytest.mark.parametrize("name", MODELS)
def test_luminosity_and_gravity_follow_from_radius(name):
    model = ct.load_model(name)
    mass = light_mass(model, 1.5)
    track = model.track(mass, t_irr=60)
    metres = track.radius * 7.1492e7
    assert track.valid.all()
    assert 10**track.log_l == pytest.approx(4 * np.pi * metres**2 * 5.670374e-8 * track.t_eff**4 / 3.828e26, rel=1e-6)
    assert 10**track.log_g == pytest.approx(100 * mass * 1.2668653e17 / metres**2, rel=1e-6)
    assert track.t_eff**4 == pytest.approx(track.t_int**4 + 60.0**4)


@settings(max_examples=150)
@given(name=st.sampled_from(CORELESS), mass=st.floats(0.52, 73), fraction=st.floats(0, 1))
def test_entropy_only_falls_but_for_one_flash(name, mass, fraction):
    entropy = ct.load_model(name).predict(mass, np.geomspace(0.1, 1.5e4, 400), s0_fraction=fraction).entropy
    entropy = entropy[np.isfinite(entropy)]
    if not 9 < mass < 30:
        assert np.all(np.diff(entropy) < 0)
    else:
        after = entropy[entropy.argmax() :]
        assert np.all(after - np.minimum.accumulate(after) < 0.02)


@pytest.mark.parametrize("name", CORELESS)
def test_a_planet_is_born_with_its_s0_and_a_hotter_start_stays_hotter(name):
    model, s0 = ct.load_model(name), np.linspace(8, 14, 400)
    for mass in (1.0, 4.0, 9.0, 13.0):
        newborn, later = model.predict(mass, 0.0, s0), model.predict(mass, 30.0, s0)
        assert newborn.valid.sum() > 30 and abs(newborn.entropy - s0)[newborn.valid].max() < 0.03
        assert np.all(np.diff(later.entropy[later.valid]) > -1e-6)
        assert later.log_l[-1] == pytest.approx(model.predict(mass, 30.0, "native").log_l, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("varied", ["mass", "age", "s0", "t_irr"])
def test_no_jump_or_kink(name, varied):
    """Halving the step quarters a smooth function's second difference, but only halves a kink's."""
    model = ct.load_model(name)
    if varied == "s0" and name not in CORELESS:
        pytest.skip("no entropy scale")
    spans = {"mass": model.mass_range, "age": (3, 3000), "s0": (8, 14), "t_irr": (1, 250)}
    planet = {"mass": light_mass(model, min(8.0, model.mass_range[1])), "age": 25.0}
    planet |= {"s0": "warm"} if name in CORELESS else {}

    def curvature(points):
        found = model.predict(**planet | {varied: np.geomspace(*spans[varied], points)}, bands=model.bands[:1])
        return np.nanmax(abs(np.diff([found.log_l, found.radius, *found.mag.values()], 2)), axis=1)

    coarse, fine = curvature(8001), curvature(16001)
    assert np.all(fine < 0.3 * coarse + 1e-9) and np.all(fine < 2e-3)


@pytest.mark.parametrize("name", ["btsettl", "atmo"])
def test_no_ringing_between_masses(name):
    """Away from deuterium burning, a heavier planet is brighter at every age."""
    for low, high in ((0.52, 10.4), (32, 50)):
        log_l = (
            ct.load_model(name)
            .predict(np.geomspace(low, high, 600)[:, None], np.geomspace(20, 1e4, 30), "native")
            .log_l
        )
        assert np.nanmin(np.diff(log_l, axis=0)) > 0


def test_named_starts():
    model = ct.load_model("atmo")
    s0 = np.array([model.predict([1, 10], 50, start).s0 for start in ("cold", "warm", "hot-accretion")])
    assert s0[[0, 2]] == pytest.approx(np.array([[8.3, 8.0], [9.6, 11.3]]), abs=0.2)
    assert s0[1] == pytest.approx(s0[[0, 2]].mean(axis=0))
    for start in ("cold", "warm", "hot"):
        assert model.predict([30, 31, 70], 10, start).log_l == pytest.approx(
            model.predict([30, 31, 70], 10, "native").log_l
        )
        named = model.predict([2, 8, 15], 20, start)
        assert model.predict([2, 8, 15], 20, named.s0).log_l == pytest.approx(named.log_l, abs=1e-4)


def test_hot_and_cold_starts_converge_later_for_heavier_planets():
    model, ages, converged = ct.load_model("atmo"), np.geomspace(1, 8000, 500), []
    for mass in (1, 5, 10):
        gap = model.predict(mass, ages, "hot").log_l - model.predict(mass, ages, "cold").log_l
        converged.append(ages[np.argmax(gap < 0.1)])
    assert converged == sorted(converged) and np.log(converged) == pytest.approx(np.log([150, 1000, 2000]), abs=0.7)


def test_jupiter():
    jupiter = ct.load_model("bobcat").predict([1.0, 1.05], 4560, t_irr=100)
    assert jupiter.t_int[0] == pytest.approx(99, abs=6) and jupiter.radius[0] == pytest.approx(1.0, abs=0.05)
    assert jupiter.t_int[1] == pytest.approx(98, abs=1) and jupiter.radius[1] == pytest.approx(1.01, abs=0.01)


def test_diamondback_stalls_at_the_l_t_transition():
    track = ct.load_model("diamondback").track(10, "native")
    cooling = -np.gradient(np.log(track.t_eff), np.log(track.age))
    assert track.t_eff[np.argmin(np.where((track.t_eff > 800) & (track.t_eff < 1800), cooling, 9))] == pytest.approx(
        1300, abs=70
    )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("t_irr", [90, 200, 300])
def test_irradiation_against_an_ode(name, t_irr):
    model = ct.load_model(name)
    mass = light_mass(model, 1.7)
    start = "warm" if name in CORELESS else "native"
    isolated = model.track(mass, start, 4000)
    track = model.track(mass, start, 40, t_irr=t_irr)
    # On the consensus, only so much of the starlight is absorbed deep.
    deep = (name != "consensus") | (t_irr < 1.25 * np.interp(track.age, isolated.age, isolated.t_eff))
    assert track.t_eff[deep] == pytest.approx(solved_t_eff(isolated, t_irr, track.age[deep]), rel=0.003)
    assert deep.sum() > 20 and track.t_int[deep].min() >= 0.599 * t_irr


def test_irradiation_from_a_host():
    assert ct.irradiation_temperature(1, 1) == pytest.approx(278.3, abs=0.1)
    assert ct.irradiation_temperature(1, 5.2, 0.343) == pytest.approx(110, abs=0.3)  # Jupiter's, from NASA's fact sheet
    model = ct.load_model("bobcat")
    direct = model.predict(1, 1000, t_irr=ct.irradiation_temperature(2, 8, 0.3))
    assert model.predict(1, 1000, host_luminosity=2, separation=8, albedo=0.3).t_int == direct.t_int
    assert not model.predict(1, 1000, t_irr=[-1, 301]).valid.any()


@pytest.mark.parametrize("name", ["cond", "dusty"])
def test_the_lyon_tables_bad_columns_are_not_shipped(name):
    model = ct.load_model(name)
    assert "JWST/MIRI.F1065C" not in model.bands and "Paranal/NACO.Mp" not in model.bands
    found = model.predict(
        np.geomspace(5, 40, 50)[:, None], np.geomspace(2, 200, 40), "native", ["F1140C", "F1130W", "F1800W"]
    )
    np.testing.assert_array_equal(found.mag["F1140C"], found.mag["F1130W"])
    blackbody = 3.7418e8 / 18.0**5 / np.expm1(14387.77 / (18.0 * found.t_eff))
    assert np.nanmax(abs(np.log(found.flux["F1800W"] / blackbody)[found.t_eff > 700])) < 0.6


def test_the_error_is_largest_where_deuterium_burns():
    error = {
        name: ct.load_model(name).predict([5, 13], 100, "native", errors=True).error["log_l"]
        for name in ("cond", "atmo")
    }
    assert all(heavy > 0.015 > light for light, heavy in error.values())
