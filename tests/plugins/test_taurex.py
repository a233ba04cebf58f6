"""The plugin in the real TauREx, through its entry point and a parameter file."""

import astropy.units as u
import numpy as np
import pytest
from support import EXAMPLES

import cooltrack_retrieval as ct

pytest.importorskip("taurex")


@pytest.fixture
def forward():
    from taurex.parameter import ParameterParser

    parser = ParameterParser()
    parser.read(str(EXAMPLES / "taurex.par"))
    model = parser.generate_model()
    model.set_native_grid(np.geomspace(30, 30_000, 500) / u.cm)
    model.build()
    return model


def test_radius_gravity_and_temperature_follow_the_parameters(forward):
    fluxes = []
    for mass, age, fraction in ((5, 30, 1), (8, 15, 0.5)):
        forward["planet_mass"], forward["planet_age"], forward["planet_s0_fraction"] = mass, age, fraction
        fluxes.append(forward.model()[1].sum())
        planet = ct.load_model("atmo").predict(mass, age, s0_fraction=fraction)
        assert forward.planet.radius == pytest.approx(planet.radius, rel=1e-4)
        assert forward.planet.gravity == pytest.approx(10 ** (planet.log_g - 2), rel=1e-3)
        assert forward.temperatureProfile.min() == pytest.approx(planet.t_int * 0.5**0.25, rel=0.01)  # Eddington's skin
    assert fluxes[0] != fluxes[1] and "planet_radius" not in forward.fittingParameters


def test_an_optimizer_prefers_the_truth_and_rejects_points_off_the_model(forward):
    from taurex.data.spectrum import ArraySpectrum
    from taurex.optimizer import Optimizer

    wavenumber, flux = forward.model()[:2]
    keep = (wavenumber > 1000) & (wavenumber < 5000)
    optimizer = Optimizer("test", ArraySpectrum(np.c_[1e4 / wavenumber, 1.001 * flux, 0.05 * flux][keep]), forward)
    for name in ("planet_mass", "planet_age"):
        optimizer.enable_fit(name)
    optimizer.compile_params()

    def log_likelihood(mass):
        return optimizer.log_likelihood(
            [{"planet_mass": mass, "planet_age": 30}[p.name] for p in optimizer.fitting_parameters]
        )

    assert log_likelihood(5) > max(log_likelihood(4.5), log_likelihood(5.5)) and not np.isfinite(log_likelihood(500))
