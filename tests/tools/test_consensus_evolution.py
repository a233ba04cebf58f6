"""The compiled consensus evolution, as a model."""

import numpy as np
import pytest
from build_models.consensus.evolution import blend, consensus_evolution
from build_models.spheres import Spheres
from support import rms

import cooltrack_retrieval as ct
from cooltrack_retrieval.compile.evolution import sphere_entropy
from cooltrack_retrieval.model.coefficients import write_model

MASS, AGE = np.exp(np.random.default_rng(1).uniform(np.log([0.1, 1]), np.log([200, 13000]), (20_000, 2)).T)


@pytest.fixture(scope="module")
def file(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("consensus") / "evolution.parquet"
    write_model(path, *consensus_evolution(data))
    return path


@pytest.fixture(scope="module")
def model(file):
    return ct.load_model(file)


def test_it_is_small_and_follows_the_blend(data, file, model):
    found = model.predict(MASS, AGE, "native")
    miss = (found.log_l - blend(data).log_l(MASS, AGE))[found.valid]
    assert file.stat().st_size < 2.5e6 and rms(miss) < 0.002 and abs(miss).max() < 0.02
    assert found.valid[MASS > 2].all() and 95 < np.nanmin(found.t_eff) < 100
    assert blend(data).log_l(MASS, AGE)[~found.valid].max() < -9


@pytest.mark.parametrize("start", ["cold", "warm", "hot"])
def test_every_start_works_at_every_mass_and_fades_to_native(model, start):
    native, found = model.predict(MASS, AGE, "native"), model.predict(MASS, AGE, start)
    assert found.valid[native.t_eff > 110].all()
    ends = ((MASS < 0.3) | (MASS > 30)) & native.valid
    assert (found.log_l[ends] == native.log_l[ends]).all()
    across = model.predict(np.geomspace(0.25, 0.6, 2000), 5, start).log_l
    assert abs(np.diff(across)).max() < 0.01


def test_a_cool_start_burns_deuterium_as_on_atmo(model):
    ages = [10, 30, 100, 300]
    assert model.predict(15.71, ages, 9.0).log_l == pytest.approx([-3.27, -3.56, -4.46, -5.15], abs=0.25)
    assert model.predict(15.71, 0.1, 9.0).log_l < -4.5


def test_jupiter(model):
    jupiter = model.predict(1, 4560, t_irr=100)
    assert jupiter.t_int == pytest.approx(99, abs=8) and jupiter.radius == pytest.approx(1, abs=0.05)


def test_a_core_does_not_lower_the_entropy(model):
    """At one luminosity, light planets have the entropy of Bobcat's coreless ones. Their radii would say 1 less."""
    ages = np.geomspace(2, 300, 100)
    for mass in (0.55, 1.0, 1.5, 3.0):
        ours, theirs = (one.predict(mass, ages, "native") for one in (model, ct.load_model("bobcat")))
        expected = np.interp(-ours.log_l, -theirs.log_l, theirs.entropy, right=np.nan)
        assert np.nanmax(abs(ours.entropy - expected)) < 0.25


def test_the_entropy_of_stars_is_that_of_their_spheres(data):
    spheres, mass = Spheres(data / "eos"), np.array([110.0, 150, 200])
    for entropy in (12, 15, 18.5):
        assert sphere_entropy(mass, spheres.radius(mass, entropy)) == pytest.approx(entropy, abs=0.15)
