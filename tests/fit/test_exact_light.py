"""Every way of asking for a planet's light gives that of one equation. The right values are sums over the simulator."""

import numpy as np
import pytest
import simulator as sim
from scipy import stats
from support import fitted, quietly

import cooltrack_retrieval as ct
from cooltrack_retrieval.model.catalogue import known_bands

J, F356W, F444W = "MKO/NSFCam.J", "JWST/NIRCam.F356W", "JWST/NIRCam.F444W"
YOUNG = {"mass": "loguniform(1, 12)", "age": "25 +- 4", "s0": "native", "distance": 10, "model_error": 0}
LIMITS = {J: 17, "MKO/NSFCam.H": 16.5, "MKO/NSFCam.K": 16.5, "MKO/NSFCam.Lp": 13.5, F444W: 13}
LIMITS |= {"JWST/MIRI.F1065C": 11.5, "JWST/MIRI.F1550C": 11, "JWST/NIRCam.F200W": 17}
TAILS = [0.025, 0.5, 0.975]


def fit(**options):
    return fitted(ct.Retrieval(**options), "importance")


def log_uniform(generator, low, high, size):
    return np.exp(generator.uniform(np.log(low), np.log(high), size))


def undetected(mags, limit):
    """The likelihood of a 3 sigma non-detection."""
    return np.exp(-0.5 * (3 * 10 ** (-0.4 * (np.nan_to_num(mags, nan=99) - limit))) ** 2)


@pytest.fixture(scope="module")
def young():
    generator, count = np.random.default_rng(1), 40_000
    body = sim.bodies(log_uniform(generator, 1, 12, count), generator.normal(25, 4, count), generator)
    return body, dict(
        zip([J, F356W, F444W], sim.magnitudes(sim.spectra(body, generator), [J, F356W, F444W]).T, strict=True)
    )


def of_one_mass(mass, count=12_000):
    generator = np.random.default_rng(2)
    return sim.magnitudes(sim.spectra(sim.bodies(np.full(count, mass), 30, generator), generator), [J])[:, 0]


def test_a_prediction_keeps_to_the_fits_own_limit(young):
    mags = young[1]
    predicted = quietly(fit(photometry={F444W: (14.3, 0.1), F356W: "> 17"}, **YOUNG).predict, F356W)[F356W]
    weights = stats.norm.pdf(mags[F444W], 14.3, 0.1) * undetected(mags[F356W], 17)
    assert np.median(predicted) == pytest.approx(sim.percentiles(mags[F356W], weights, 0.5), abs=0.25)
    assert np.mean(predicted < 17) < 0.035


def test_no_band_holds_more_than_the_luminosity():
    generator = np.random.default_rng(3)
    body = sim.bodies(log_uniform(generator, 3, 14, 30_000), 30, generator)
    near = abs(body.log_l + 4.55) < 0.12
    body = type(body)(**{name: values[near] for name, values in vars(body).items()})
    mags = sim.magnitudes(sim.spectra(body, generator), [J])[:, 0]
    result = fit(log_l="-4.55 +- 0.03", age=30, s0="native", mass="loguniform(3, 14)")
    predicted = result.predict(J, distance=10)[J]
    right = sim.percentiles(mags, stats.norm.pdf(body.log_l, -4.55, 0.03), TAILS)
    assert np.quantile(predicted, TAILS) == pytest.approx(right, abs=0.3) and predicted.min() > right[0] - 2
    assert np.quantile(predicted, 0.025) == pytest.approx(right[0], abs=0.15)
    # The band is 0.16 µm wide.
    luminosity = 4 * np.pi * 3.0857e17**2 * 0.16 * known_bands()[J].flux_of(predicted) / 3.828e26
    assert (luminosity < 10 ** result.samples["log_l"]).all()
    forecast = ct.forecast(mass=6, age=30, s0="native", distance=10, bands=J, seed=1).samples
    assert (
        4 * np.pi * 3.0857e17**2 * 0.16 * known_bands()[J].flux_of(forecast[J]) / 3.828e26 < 10 ** forecast["log_l"]
    ).all()


def test_the_chance_that_a_light_planet_is_bright():
    right, options = np.mean(of_one_mass(1.0) < 18), {"age": 30, "s0": "native", "distance": 10, "seed": 1}
    forecast = ct.forecast(mass=1, bands=J, contrast=18, contrast_scale="apparent", **options)
    assert forecast.detection_probability == pytest.approx(right, abs=0.008)
    maps = [
        ct.completeness(18, J, masses=[1], semimajor_axes=[10], contrast_scale="apparent", **options | {"seed": seed})
        for seed in range(12)
    ]
    assert np.mean([one.probability for one in maps]) == pytest.approx(right, abs=0.009)


def test_a_forecast_a_populations_selection_and_the_spread_agree():
    from cooltrack_retrieval.studies.selection import DetectionLimit, Selection

    right = np.quantile(of_one_mass(3.0), [0.025, 0.16, 0.84, 0.975])
    forecast = ct.forecast(mass=3, age=30, s0="native", distance=10, bands=J, seed=1).samples[J]
    assert np.quantile(forecast, [0.025, 0.16, 0.84, 0.975]) == pytest.approx(right, abs=0.2)
    hot = ct.forecast(mass=3, age=30, s0="hot", distance=10, bands=J, seed=1).samples[J]
    result = fit(photometry={"W2": (13, 0.1)}, mass=3, age=30, distance=10, model_error=0)
    for share in (0.025, 0.975):
        limit = DetectionLimit(float(np.quantile(hot, share)), J)
        chance = Selection(result, ct.load_model(), "", limit, np.random.default_rng(0)).chances().mean(axis=0).max()
        assert chance == pytest.approx(share, abs=0.012)


def test_a_predictions_error_is_the_width_of_the_exact_scatter():
    planets = ct.load_model().predict([1, 3, 10, 60], [30, 30, 30, 1000], "native", [J, F444W], errors=True)
    for index in range(4):
        body = type(
            "Body", (), {name: np.full(4000, getattr(planets, name)[index]) for name in ("t_eff", "log_g", "radius")}
        )
        low, high = np.quantile(
            sim.magnitudes(sim.spectra(body, np.random.default_rng(4)), [J, F444W]), [0.16, 0.84], axis=0
        )
        assert [planets.error[band][index] for band in (J, F444W)] == pytest.approx((high - low) / 2, rel=0.12)


@pytest.mark.parametrize("ratio", [2.99, 3.01, 5, 9.99, 10.01])
def test_a_weak_flux_is_normal_in_flux(young, ratio):
    body, mags = young
    flux = known_bands()[F444W].zero_point_jy * 10 ** (-0.4 * 12)
    result = fit(photometry={"band": [F444W], "flux (Jy)": [flux], "error": [flux / ratio]}, **YOUNG)
    right = sim.percentiles(body.mass, stats.norm.pdf(10 ** (-0.4 * (mags[F444W] - 12)), 1, 1 / ratio), TAILS)
    assert np.median(result.samples["mass"]) == pytest.approx(right[1], rel=0.04)
    assert np.quantile(result.samples["mass"], 0.025) == pytest.approx(right[0], rel=0.12)


@pytest.mark.parametrize("ratio", [3, 10, 20])
def test_the_likelihood_has_no_jump_in_the_signal(ratio):
    flux, masses = known_bands()[F444W].zero_point_jy * 10 ** (-0.4 * 12), np.geomspace(3.5, 9, 9)
    found = []
    for own in (0.999 * ratio, 1.001 * ratio):
        table = {"band": [F444W], "flux (Jy)": [flux], "error": [flux / own]}
        retrieval = ct.Retrieval(photometry=table, sample_errors=True, **YOUNG | {"age": 25})
        found.append(retrieval.log_likelihood(np.c_[masses, np.zeros((9, 3))]))
    assert np.ptp(found[0] - found[1]) < 0.1


@pytest.mark.parametrize(
    ("bands", "deeper"), [(list(LIMITS), 0), (list(LIMITS)[:3], 2), (list(LIMITS)[3:7], 0), ([F444W], 0.5)]
)
def test_a_planet_cannot_hide_from_many_limits(bands, deeper):
    """The prior is flat in mass, so the draws, which are even in ln mass, have their masses as weights."""
    generator, count = np.random.default_rng(5), 30_000
    body = sim.bodies(log_uniform(generator, 0.5, 75, count), generator.normal(25, 4, count), generator)
    limits = np.array([LIMITS[band] + deeper for band in bands])
    weights = body.mass * undetected(sim.magnitudes(sim.spectra(body, generator), bands), limits).prod(axis=1)
    photometry = {band: f"> {limit}" for band, limit in zip(bands, limits, strict=True)}
    result = fit(photometry=photometry, **YOUNG | {"mass": "uniform(0.5, 75)"})
    assert np.quantile(result.samples["mass"], 0.95) == pytest.approx(
        sim.percentiles(body.mass, weights, 0.95), rel=0.2
    )


@pytest.mark.parametrize("more", [{}, {"photometry": {"MKO K": (16.7, 0.1)}}, {"model": "atmo+consensus"}])
def test_a_users_term_sees_the_scatter_of_its_bands(more):
    def term(body, parameters):
        return stats.norm.logpdf(body.mag["MKO Lp"], 14.87 - 5 * np.log10(2.68), 0.05)

    options = {"distance": 26.8, "age": 24, "s0": "native", "model_error": 0} | more
    own = fit(extra=term, extra_bands=["MKO Lp"], **options)
    datum = fit(**options | {"photometry": more.get("photometry", {}) | {"MKO Lp": (14.87, 0.05)}})
    width = datum.samples["log_l"].std()
    assert own.samples["log_l"].std() == pytest.approx(width, rel=0.15)
    assert np.median(own.samples["log_l"]) == pytest.approx(np.median(datum.samples["log_l"]), abs=0.3 * width)
    assert own.names == datum.names
    assert (
        ct.Retrieval(extra=term, extra_bands=["MKO Lp"], sample_errors=True, **options).names[-1]
        == "extra_band_1_deviate"
    )


def test_a_systems_public_likelihood_has_every_datum():
    options = {"age": 30, "s0": "native"}
    b, c = {"log_l": "-4.5 +- 0.1"}, {"log_l": "-4.7 +- 0.1", "log_g": "4.2 +- 0.05"}
    apart = ct.Retrieval(**b, **options).log_likelihood([6.0]) + ct.Retrieval(**c, **options).log_likelihood([5.0])
    assert ct.Retrieval(companions={"b": b, "c": c}, **options).log_likelihood([6.0, 5.0]) == pytest.approx(
        apart, abs=0.1
    )
