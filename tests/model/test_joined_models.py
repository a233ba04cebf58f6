"""Any evolution under any atmosphere."""

import pickle
import shutil

import numpy as np
import pytest
from support import MODELS, STORED, fitted, toy_tracks

import cooltrack_retrieval as ct
from cooltrack_retrieval import plots

BAND = "JWST/NIRCam.F444W"


def surface_flux(atmosphere, planet, **axes):
    """The atmosphere's own model, at the mass and age where it has this planet's temperature and gravity."""
    masses = np.geomspace(0.5, 2, 400) * planet.mass
    own = atmosphere.predict(masses, atmosphere.age(masses, planet.t_eff, "native"), "native", [BAND], **axes)
    return np.interp(planet.log_g, own.log_g[own.valid], own.flux[BAND][own.valid])


@pytest.mark.parametrize(("below", "above"), [("atmo", "btsettl"), ("bobcat", "cond"), ("cond", "diamondback")])
def test_the_bulk_is_the_firsts_and_the_light_the_seconds(below, above):
    model, axes = ct.load_model(f"{below}+{above}"), {"f_sed": 4} if above == "diamondback" else {}
    planet, alone = model.predict(8, 30, 11.0, [BAND], **axes), ct.load_model(below).predict(8, 30, 11.0)
    assert (planet.log_l, planet.radius, planet.entropy) == pytest.approx((alone.log_l, alone.radius, alone.entropy))
    assert planet.flux[BAND] == pytest.approx(surface_flux(ct.load_model(above), planet, **axes), rel=1e-3)
    assert set(model.description.citations) == {
        citation for name in (below, above) for citation in ct.load_model(name).description.citations
    }


@pytest.mark.parametrize("below", MODELS)
def test_every_pair_predicts(below):
    for above in (name for name in MODELS if ct.load_model(name).bands):
        model = ct.load_model(f"{below}+{above}")
        masses = np.geomspace(*model.mass_range, 30)[:, None]
        mags = model.predict(masses, np.geomspace(1, 1e4, 30), "native", model.bands[:1]).mag[model.bands[0]]
        assert np.all(np.isnan(mags) | ((mags > -10) & (mags < 60))) and set(model.bands) == set(
            ct.load_model(above).bands
        )


def test_tabulated_bands_are_not_carried_past_their_own_tracks():
    assert np.isnan(ct.load_model("cond+bex").predict([2, 40], [1, 3000], "native", [BAND]).mag[BAND][1])
    cold = ct.load_model("cond+dusty").predict(3, [10, 1000], "native", [BAND])
    assert cold.valid.all() and np.isnan(cold.mag[BAND]).tolist() == [False, True]


def test_axes_are_those_that_either_half_uses():
    assert set(ct.load_model("diamondback+btsettl").axes) == {"t_irr", "metallicity"}
    assert ct.load_model("bex+diamondback").axes["metallicity"] == (-0.4, 0.5)


def test_an_irradiated_grid_takes_an_isolated_atmosphere_at_t_eff(tmp_path):
    table = {name: np.tile(values, 2) for name, values in toy_tracks().items()}
    table["t_irr"] = np.repeat([0.0, 800.0], len(table["mass"]) // 2)
    ct.compile_grid(table, tmp_path / "lit.parquet", progress=False)
    planet = ct.load_model(f"{tmp_path / 'lit.parquet'}+btsettl").predict(6, 30, "native", [BAND], t_irr=800)
    assert planet.t_eff > 1.1 * planet.t_int
    assert planet.flux[BAND] == pytest.approx(surface_flux(ct.load_model("btsettl"), planet), rel=1e-3)


def test_a_users_file_joins_wherever_a_model_is_named(tmp_path, cooltrack):
    (tmp_path / "own").mkdir()
    shutil.copy(STORED / "v1/model.parquet", tmp_path / "own/m+1.parquet")
    (tmp_path / "own/t.toml").write_text('model = "m+1.parquet+btsettl"\nage = 30\nparallax = 50\n')
    retrieval = ct.Retrieval.from_target(tmp_path / "own/t.toml", photometry={"MKO J": "17 +- 0.1"}, s0="native")
    result = ct.load_result(fitted(pickle.loads(pickle.dumps(retrieval))).save(tmp_path / "out"))
    assert result.model.endswith("+btsettl") and plots.tracks(result).lines and "Allard" in " ".join(result.citations)
    assert ct.load_model("own/m+1.parquet").bands == ct.load_model("atmo+own/m+1.parquet").bands
    assert all(name in cooltrack("models", "atmo+btsettl")[1] for name in ("Phillips", "Allard"))
    assert cooltrack("predict", "--model", "atmo+btsettl", "--mass", 5, "--age", 30, "--bands", "SPHERE H2")[0] == 0
    assert "Did you mean btsettl" in cooltrack("bands", "atmo+btsetl")[2]
