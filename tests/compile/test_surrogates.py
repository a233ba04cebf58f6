"""The paper's method, piece by piece, against closed forms."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import LSQUnivariateSpline

from cooltrack_retrieval.compile.grid import Grid
from cooltrack_retrieval.compile.surrogates import SurrogateFitter, age_integral, fit_softplus, proximity_weights
from cooltrack_retrieval.model.bands import Band

X = np.linspace(np.log(100), np.log(2000), 300)
EQUAL, NO_TREND = np.full(300, 1 / 300), np.empty((300, 0))


def bend(x, at, sharpness):
    return np.log(1 + np.exp(sharpness * (x - np.log(at)))) / sharpness


def power_law_grid(magnitudes=None):
    mass, t = (grid.ravel() for grid in np.meshgrid(np.geomspace(1, 10, 15), np.exp(X[::6])))
    columns = {"mass": mass, "temperature": t, "entropy": 3 * t**0.17, "tau": 1e10 * mass**1.5 * t**-3.0}
    return Grid(columns | {"radius": 0.6 * t**0.11}, magnitudes or {})


def test_weights_are_gaussian_truncated_and_normalised():
    distances = np.array([0, 0.2, 0.4, 0.6, 1.0, 1.22, 1.23, 3.0])
    rows, weights = proximity_weights(distances[:, None])
    assert rows.tolist() == [0, 1, 2, 3, 4, 5]  # 2.45 bandwidths is 1.224
    expected = np.exp(-(distances[:6] ** 2) / 0.5)
    assert weights == pytest.approx(expected / expected.sum())


def test_fewer_than_five_rows_fall_back_to_the_nearest_fifty():
    rows, weights = proximity_weights(np.r_[0.1, 0.2, np.linspace(30, 40, 200)][:, None])
    assert rows.tolist() == list(range(50)) and weights.sum() == pytest.approx(1)


def test_a_noisy_line_gets_no_knee():
    noise = 0.05 * np.random.default_rng(0).standard_normal(300)
    curve = fit_softplus(X, 2 - 3 * X + noise, EQUAL, NO_TREND, most_knees=2)
    assert not curve.knees and curve.slope == pytest.approx(-3, abs=0.01)
    assert curve.scatter == pytest.approx(0.05, rel=0.1)


@settings(max_examples=60)
@example(at=200, sharpness=4, change=1)
@example(at=1200, sharpness=6, change=2)
@given(at=st.floats(200, 1200), sharpness=st.floats(3, 15), change=st.floats(0.5, 2))
def test_a_knee_is_recovered(at, sharpness, change):
    (knee,) = fit_softplus(X, 1 - 3 * X + change * bend(X, at, sharpness), EQUAL, NO_TREND).knees
    assert np.exp(knee.position) == pytest.approx(at, rel=0.03) and knee.change == pytest.approx(change, rel=0.06)


def test_two_knees_are_recovered_with_the_first_in_its_window():
    y = -3 * X + 1.2 * bend(X, 1100, 8) - 0.8 * bend(X, 220, 8)
    curve = fit_softplus(X, y, EQUAL, NO_TREND, most_knees=2, window=(np.log(900), np.log(1400)))
    assert [np.exp(knee.position) for knee in curve.knees] == pytest.approx([1100, 220], rel=0.05)


def test_the_closed_form_and_the_integral_both_give_the_age():
    fit = SurrogateFitter(power_law_grid(), trend=True).at({"mass": 3.0})
    assert not fit.entropy.knees and not fit.tau.knees
    exact = quad(lambda t: 1e10 * 3**1.5 * t**-3.0 * 3 * 0.17 * t**-0.83, 300, 1500)[0]
    x = np.linspace(np.log(1500), np.log(300), 200)
    assert fit.elapsed(x)[-1] == pytest.approx(exact, rel=1e-4)
    assert age_integral(x, fit.entropy(x), fit.entropy.derivative(x), fit.tau(x))[-1] == pytest.approx(exact, rel=1e-4)


def test_the_local_trend_keeps_neighbouring_masses_out_of_the_scatter():
    plain, trended = (SurrogateFitter(power_law_grid(), trend).at({"mass": 3.0}) for trend in (False, True))
    assert plain.tau.scatter > 0.4 and trended.tau.scatter < 1e-3


def test_a_band_is_the_six_point_least_squares_spline():
    band, x = Band("test", 1.0, 1.0), np.log(power_law_grid()["temperature"])
    fit = SurrogateFitter(power_law_grid({band: 20 + np.sin(3 * x)}), trend=False).at({"mass": 3.0})
    once = X[::6]
    reference = LSQUnivariateSpline(once, 20 + np.sin(3 * once), np.linspace(once[0], once[-1], 4)[1:-1])
    assert len(fit.bands[band][0]) == len(reference.get_coeffs()) == 6
    assert fit.magnitude(band, once) == pytest.approx(reference(once), abs=1e-3)
