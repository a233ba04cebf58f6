"""Detection limits."""

import json

import numpy as np
import pytest
from astropy.io import fits
from support import codes, quietly

import cooltrack_retrieval as ct
from cooltrack_retrieval.results.detection_limit import lightest_seen

STAR = {"band": "MKO H", "host_mag": 10, "distance": 50, "model": "atmo", "s0": "native"}
MODULUS = 5 * np.log10(5)


def limits(contrasts, **options):
    return quietly(
        ct.mass_limits, {"separation": np.arange(len(contrasts)) + 1.0, "delta_mag": contrasts}, **STAR | options
    )


def test_the_figures_of_species():
    found = limits([5, 7.5, 10], age=20)
    assert found.median == pytest.approx([12.19, 6.57, 3.04], rel=0.15)
    assert ct.load_model("atmo").predict(found.median, 20, "native", ["MKO H"]).mag["MKO H"] + MODULUS == pytest.approx(
        [15, 17.5, 20], abs=0.01
    )


def test_percentiles_follow_the_priors():
    found = limits([9], age="20 +- 4")
    assert [found.lower[0], found.median[0], found.upper[0]] == pytest.approx(
        [limits([9], age=age).median[0] for age in (16, 20, 24)], rel=0.01
    )
    assert limits([9], age=20, s0="any").upper[0] > 1.5 * found.median[0]


def test_points_beyond_the_model_are_flagged_not_clamped():
    found = limits([2.1, 8, 29, np.nan], age=20)
    assert found.flag.tolist() == [2, 0, 1, 3] and np.isnan(found.median[[0, 2, 3]]).all() and "edge" in codes(found)


def test_everything_above_the_limit_is_seen_despite_deuterium():
    masses = np.geomspace(5, 30, 4000)
    mags = ct.load_model("atmo").predict(masses, 150, "native", ["MKO H"]).mag["MKO H"] + MODULUS - 10
    contrast = mags[(masses > 14) & (masses < 20)].max() - 0.05
    assert np.any((mags < contrast) & (masses < 14.5))  # the bump alone would be seen
    assert limits([contrast], age=150).median[0] == pytest.approx(masses[mags > contrast].max(), rel=0.01)


@pytest.mark.parametrize(
    ("mags", "too_hot", "expected"),
    [
        ([20, 18, 16, 14, 12], [], [np.inf, 2.5, 0.5, -np.inf]),
        ([20, 14, 16, 14, 12], [], [np.inf, 2.5, 1 / 6, -np.inf]),  # a flash does not lower the limit at 15 mag
        ([20, 18, np.nan, 14, 12], [2], [np.inf, 2.5, 0.5, -np.inf]),  # a planet that is too hot is bridged
        ([20, 18, np.nan, 14, 12], [], [np.inf, -np.inf, -np.inf, -np.inf]),  # nothing under another gap counts
        ([20, 18, 16, np.nan, np.nan], [3, 4], [np.inf, np.inf, 0.5, -np.inf]),
        ([np.nan] * 5, [], [np.nan] * 4),
    ],
)
def test_the_limit_of_one_draw(mags, too_hot, expected):
    ln_mass, depths = np.arange(5.0), np.array([10.0, 15, 19, 25])
    found = lightest_seen(ln_mass, np.array([mags], float), np.zeros((1, 5)), np.isin([ln_mass], too_hot), depths)
    assert found[0] == pytest.approx(expected, nan_ok=True)


def test_a_map_is_the_curve_in_every_pixel(cooltrack):
    image = np.random.default_rng(0).uniform(6, 11, (1000, 1000))
    image[0, 0] = np.nan
    fits.writeto("map.fits", 10 ** (-0.4 * image), fits.Header({"CRPIX1": 500.0}))
    assert (
        cooltrack(
            "limits",
            "map.fits",
            "--band",
            "MKO H",
            "--host-mag",
            10,
            "--distance",
            50,
            "--model",
            "atmo",
            "--s0",
            "native",
            "--age",
            "20 +- 4",
            "--out",
            "out",
        )[0]
        == 0
    )
    with fits.open("out/limits.fits") as found:
        assert found[0].data[5, :4] == pytest.approx(limits(image[5, :4], age="20 +- 4").median, rel=2e-3)
        assert found["FLAG"].data[0, 0] == 3 and found[0].header["CRPIX1"] == 500
    with pytest.raises(ct.InputError, match="over the limit"):
        ct.mass_limits(np.broadcast_to(1e-5, (5000, 5000)), **STAR, age=20)


@pytest.mark.parametrize(
    ("name", "first"), [("contrast_HIP65426_NIRCam_F356W.txt", 12.649), ("contrast_SPHERE_Sirius_dmag.txt", 14.25)]
)
def test_real_curves_give_a_table_for_exo_dmc(data, cooltrack, tmp_path, name, first):
    star = ["--band", "NIRCam F356W", "--host-mag", "6.77", "--parallax", "9.3", "--age", "14 +- 4", "--model", "cond"]
    status, out, _ = cooltrack("limits", data / "observed" / name, *star, "--out", "out", "--json")
    assert (
        status == 0
        and json.loads(out)["contrast"][0] == pytest.approx(first, abs=1e-3)
        and (tmp_path / "out/limits.png").exists()
    )
    ours, theirs = (
        np.genfromtxt(path, names=True) for path in ("out/limits_exodmc.dat", data / "observed/mass_limit_ExoDMC.dat")
    )
    assert ours.dtype == theirs.dtype and ours["mlim"][0] == pytest.approx(json.loads(out)["median"][0], rel=1e-5)


def test_named_columns_may_come_in_any_order():
    found = ct.mass_limits({"contrast": [7.5, 10], "sep_mas": [300, 600]}, **STAR, age=20)
    assert found.separation == pytest.approx([0.3, 0.6]) and found.contrast.tolist() == [7.5, 10]


def test_an_ambiguous_contrast_is_refused():
    with pytest.raises(ct.InputError, match="--contrast-scale"):
        ct.mass_limits({"separation": [1, 2], "contrast": [0.5, 0.8]}, **STAR, age=20)
