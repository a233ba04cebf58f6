"""Fitting spectra."""

import json

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from injection import noisy, photometry_of, simulated_spectrum
from support import codes, fitted, message, quietly, write_csv

import cooltrack_retrieval as ct
from cooltrack_retrieval import plots
from cooltrack_retrieval.io.spectra.spectrum import read_spectrum

OPTIONS = {"resolution": 60, "distance": 20, "age": 30, "s0": "native"}
FLUX = "flux (W/m2/um)"


def fit(model="consensus", **options):
    return fitted(ct.Retrieval(model, **OPTIONS | options), "importance", effective_samples=1000)


def clean(model, mass, age, channels=60, **options):
    (table,), planet = simulated_spectrum(model, mass, age, None, channels, **options)
    return table, planet


def part(table, rows):
    return {name: values[rows] for name, values in table.items()}


@pytest.fixture(scope="module")
def spectrum():
    return noisy(clean("consensus", 9.0, 30.0)[0], 30, np.random.default_rng(0).standard_normal(60))


@pytest.mark.parametrize("model", ["consensus", "btsettl"])
def test_the_order_of_two_spectra_does_not_matter(spectrum, model):
    blue, red = part(spectrum, slice(30)), part(spectrum, slice(25, None))
    noise = np.outer(blue["error"], blue["error"]) * 0.6 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))
    options = {"covariance": [noise, None], "calibration": ["1 +- 0.1", 1.05], "mass": "9 +- 1", "a_v": "< 1"}
    photometry = {"MKO K": "14.2 +- 0.1", "W1": "> 12"}
    retrieval = ct.Retrieval(model, spectrum=[blue, red], photometry=photometry, **OPTIONS | options)
    assert retrieval.names == ["mass", "calibration_1", "model_error", "a_v"]
    x = retrieval.prior_transform(np.random.default_rng(0).random((30, 4)))
    options |= {name: options[name][::-1] for name in ("covariance", "calibration")}
    swapped = ct.Retrieval(model, spectrum=[red, blue], photometry=photometry, **OPTIONS | options)
    found = retrieval.log_likelihood(x)
    assert np.isfinite(found).all() and found == pytest.approx(swapped.log_likelihood(x), abs=0.01)


@settings(max_examples=25)
@given(channels=st.integers(5, 3000), ratio=st.floats(0.5, 300), resolution=st.floats(20, 5000), slope=st.floats(-3, 3))
def test_a_bins_curve_gives_its_flux_and_none_is_lost(channels, ratio, resolution, slope):
    wavelength = np.geomspace(1, 2.5, channels)
    table = noisy({"wavelength (um)": wavelength, FLUX: 1e-15 * wavelength**slope}, ratio, 0)
    (companion,) = ct.Retrieval(spectrum=table, **OPTIONS | {"resolution": resolution}).problem.companions
    (bins,), grid = [fitted.bins for fitted in companion.data.spectra], np.geomspace(0.8, 3, 3000)
    assert [curve.weights(grid)[0] @ (1e-15 * grid**slope) for curve in bins.curves] == pytest.approx(
        bins.flux, rel=4e-3, abs=0
    )
    assert len(bins.flux) <= 32 and np.all((bins.flux > 4.9 * bins.error)[:-1])
    assert np.sum((bins.flux / bins.error) ** 2) > 0.5 * np.sum((table[FLUX] / table["error"]) ** 2)


@pytest.mark.parametrize(
    ("model", "ratio", "channels"), [("btsettl", 5, 75), ("consensus", 2, 30), ("consensus", 2, 300)]
)
def test_noise_does_not_pull_the_fit_faint(model, ratio, channels):
    """A draw of the noise and its opposite cancel but for the bias, which was 0.7 dex in the first case."""
    table, planet = clean(model, 30.0, 200.0, channels)
    noise = np.random.default_rng(1).standard_normal(channels)
    results = [fit(model, spectrum=noisy(table, ratio, sign * noise), age="200 +- 20") for sign in (1, -1)]
    assert np.mean([r.parameters["log_l"]["median"] for r in results]) == pytest.approx(planet.log_l, abs=0.03)
    assert not any("poor_fit" in codes(result) for result in results)


def test_errors_that_follow_the_measured_flux_do_not_either():
    table, planet = clean("consensus", 30.0, 200.0, 300)
    flux = table[FLUX] * (1 + 0.25 * np.random.default_rng(2).standard_normal(300))
    result = fit(spectrum=table | {FLUX: flux, "error": 0.25 * abs(flux)}, age="200 +- 20")
    assert result.parameters["log_l"]["median"] == pytest.approx(planet.log_l, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("made", "mass", "age"), [("btsettl", 30, 200), ("btsettl", 50, 700), ("diamondback", 30, 200)]
)
def test_the_model_that_made_a_spectrum_is_not_rejected(made, mass, age):
    (table,), _ = simulated_spectrum(made, mass, age, np.random.default_rng(3), 75)
    retrieval = ct.Retrieval(spectrum=table, **OPTIONS | {"age": f"{age} +- {age / 10}"})
    found = quietly(
        ct.compare, retrieval, models=["btsettl", "diamondback"], sampler="importance", seed=1, progress=False
    )
    assert found.probabilities[made] > 0.9


@pytest.mark.parametrize("model", ["consensus", "btsettl"])
def test_a_hot_spectrum_scaled_to_a_cool_objects_flux_fits_poorly(model):
    ages = [ct.load_model(model).age(40, t_eff, "native") for t_eff in (2370, 1620)]
    (hot, _), (cool, _) = (clean(model, 40.0, age, 75) for age in ages)
    scale = np.trapezoid(cool[FLUX], cool["wavelength (um)"]) / np.trapezoid(hot[FLUX], hot["wavelength (um)"])
    table = noisy(hot | {FLUX: scale * hot[FLUX]}, 30, np.random.default_rng(4).standard_normal(75))
    assert "spectrum of an object of about 2400 K" in message(
        fit(model, spectrum=table, age=f"{ages[1]} +- 50"), "poor_fit"
    )


def test_a_precise_spectrum_gives_a_precise_luminosity():
    assert (
        fit(spectrum=noisy(clean("consensus", 30.0, 200.0)[0], 300, 0), age="200 +- 20").samples["log_l"].std() < 0.03
    )


@pytest.fixture(scope="module")
def luminosities_of_vhs_1256_b(data):
    """From its spectrum, from photometry that is made of that, and from both."""
    file, options = data / "observed/VHS1256b_JWST_spectrum.txt", {"distance": 21.15, "age": 140, "resolution": None}
    read = read_spectrum(file, None, None, None, "refuse")
    photometry = photometry_of(read.wavelength, read.flux)
    sets = ({"spectrum": file}, {"photometry": photometry}, {"spectrum": file, "photometry": photometry})
    return [fit(**given | options).samples["log_l"] for given in sets]


def test_photometry_made_from_a_real_spectrum_agrees_with_it(luminosities_of_vhs_1256_b):
    alone, bands, _ = luminosities_of_vhs_1256_b
    assert abs(bands.mean() - alone.mean()) < 2 * bands.std()


def test_that_photometry_counts_as_new_data_by_as_much_as_the_manual_says(luminosities_of_vhs_1256_b):
    """A fit cannot know that the bands were made from the spectrum, and takes their noise to be their own."""
    alone, _, both = luminosities_of_vhs_1256_b
    assert 0.82 < both.std() / alone.std() < 0.95 and abs(both.mean() - alone.mean()) < alone.std()


def test_each_spectrum_has_its_own_calibration_in_flags_and_target_files(spectrum, cooltrack, tmp_path):
    blue, red = part(spectrum, slice(36)), part(spectrum, slice(18, None))
    write_csv(tmp_path / "blue.csv", blue)
    write_csv(tmp_path / "red.csv", red | {FLUX: 1.3 * red[FLUX], "error": 1.3 * red["error"]})
    flags = ["--spectrum", "blue.csv", "--resolution", 60, "--calibration", "none", "--spectrum", "red.csv"]
    flags += ["--resolution", 60, "--calibration", "uniform(0.5, 2)", "--distance", 20, "--age", 30, "--s0", "native"]
    status, out, error = cooltrack("fit", *flags, "--sampler", "importance", "--json", "--seed", 1, "--out", "out")
    assert status == 0 and json.loads(out)["parameters"]["calibration_2"]["median"] == pytest.approx(1.3, abs=0.04)
    (tmp_path / "t.toml").write_text(
        'spectrum = ["blue.csv", "red.csv"]\nresolution = 60\ncalibration = ["none", "uniform(0.5, 2)"]\n'
        'distance = 20\nage = 30\ns0 = "native"\n'
    )
    assert ct.Retrieval.from_target(tmp_path / "t.toml").describe(notes=False).split("Priors")[0] in error
    assert "give resolution 2 times" in cooltrack("fit", *flags[:8], *flags[10:])[2]
    shown = ct.load_result("out").details["spectra"][""]
    assert np.median(np.divide(shown["flux"], shown["predicted"])) == pytest.approx(1, abs=0.02)
    assert len(plots.photometry(ct.load_result("out"))[1].containers) == 2


def test_a_sharp_spectrum_is_binned_and_what_is_not_covered_is_told(spectrum):
    coarse, planet = clean("consensus", 9.0, 30.0, 250, span=(1, 9), resolution=150)
    wavelength = np.geomspace(9, 1, 200_000)
    table = {"wavelength (um)": wavelength, FLUX: np.interp(wavelength, *coarse.values())}
    table = noisy(table, 1, np.random.default_rng(0).standard_normal(200_000))
    result = fit(spectrum=table, resolution=None)
    assert result.parameters["log_l"]["median"] == pytest.approx(planet.log_l, abs=0.02)
    assert "The 200000 channels of the spectrum are fitted in 32 bins." in result.notes
    notes = " ".join(ct.Retrieval("btsettl", spectrum=table, distance=20, age=30).notes)
    lost = int(notes.partition("Left out ")[2].split()[0])
    assert lost == pytest.approx(np.sum(wavelength > 6), abs=200) and "covers only 0.5 to 6 µm" in notes


def test_a_spectrum_with_no_signal_is_an_upper_limit(spectrum):
    noise = 3 * spectrum[FLUX].mean()
    table = spectrum | {FLUX: noise * np.random.default_rng(1).standard_normal(60), "error": np.full(60, noise)}
    assert fit(spectrum=table).parameters["mass"]["constraint"] == "upper limit"


def test_files_units_and_a_correlation_matrix(spectrum, tmp_path):
    at, flux, error = spectrum.values()
    expected = ct.Retrieval(spectrum=spectrum, **OPTIONS).log_likelihood([9.0, 0.1])
    jansky = at**2 / 2.99792458e-12
    columns = {"Wavelength (nm)": 1e3 * at[::-1], "Flux": (flux * jansky)[::-1], "Err": (error * jansky)[::-1]}
    file = write_csv(tmp_path / "s.csv", columns)
    fits.writeto(tmp_path / "c.fits", np.eye(60))
    same = ct.Retrieval(spectrum=file, spectrum_unit="Jy", covariance=tmp_path / "c.fits", **OPTIONS)
    assert same.log_likelihood([9.0, 0.1]) == pytest.approx(expected)
    for change, reason in (
        ({"spectrum": file}, "flux has no unit"),
        ({"resolution": None}, "give the spectrum's resolution"),
        ({"covariance": np.eye(5)}, "shape"),
        ({"covariance": np.ones((60, 60))}, "positive definite"),
        ({"model": "atmo"}, "no spectra"),
        ({"model": "btsettl", "spectrum": spectrum | {"wavelength (um)": 10 * at}}, "runs from 10 to 50"),
    ):
        with pytest.raises(ct.InputError, match=reason):
            ct.Retrieval(**{"spectrum": spectrum, **OPTIONS, **change})


@pytest.mark.parametrize(
    ("file", "options", "published", "error"),
    [
        ("VHS1256b_JWST_spectrum.txt", {"distance": 21.15, "age": "140 +- 20"}, -4.56, None),
        ("WISE0415_SpeX_spectrum.dat", {"parallax": 175.2, "age": "uniform(500, 10000)"}, -5.70, 0.04),
        ("HR8799e_GRAVITY.fits", {"parallax": 24.462, "age": "42 +6 -4"}, -4.65, 0.15),
    ],
)
def test_real_spectra_give_their_published_luminosities(data, file, options, published, error):
    """That of WISE 0415 is from its JWST spectrum. docs/validation.md has the miss of Sanghi et al.'s -5.81."""
    log_l = fitted(ct.Retrieval(spectrum=data / "observed" / file, **options), "importance").samples["log_l"]
    assert np.median(log_l) == pytest.approx(published, abs=0.05 if error is None else 2 * np.hypot(error, log_l.std()))
