"""The wrapper in the real petitRADTRANS, offline."""

import importlib.util
import runpy
import sys

import numpy as np
import pytest
from support import EXAMPLES

import cooltrack_retrieval as ct
from cooltrack_retrieval.plugins.petitradtrans import add_parameters, run_dynesty, with_evolution

if importlib.util.find_spec("petitRADTRANS") is None:
    pytest.skip("petitRADTRANS is not installed", allow_module_level=True)

sys.path.insert(0, str(EXAMPLES))
grey = importlib.import_module("grey_atmosphere")
models = importlib.import_module("petitRADTRANS.retrieval.models")
Retrieval = importlib.import_module("petitRADTRANS.retrieval").Retrieval

PLANET = ct.load_model("atmo").predict(5, 30, "hot")
TRUTH = {"mass_mj": 5.0, "age_myr": 30.0, "s0_fraction": 1.0}


def configured(**priors):
    config = grey.configuration()
    add_parameters(config, "atmo", **{"mass": "uniform(2, 10)", "age": "20..40", **priors})
    return config


def retrieval_of(config, function, spans):
    plain = with_evolution(models.guillot_emission, "atmo")
    for index, span in enumerate(spans):
        config.add_data(f"data{index}", grey.observe(plain, config, f"data{index}", span, **TRUTH), function)
    return Retrieval(config, output_directory=str(grey.FOLDER))


def test_flux_and_gravity():
    config = configured()
    for name, value in TRUTH.items():
        config.parameters[name].value = value
    wavelength, flux = with_evolution(models.guillot_emission, "atmo")(grey.atmosphere(), config.parameters)[:2]
    expected = 5.670374e-8 * PLANET.t_int**4 * (PLANET.radius * 7.1492e9 / grey.DISTANCE) ** 2
    assert np.trapezoid(flux, wavelength) == pytest.approx(expected, rel=0.02)
    assert models._compute_gravity(config.parameters) == pytest.approx(
        (10**PLANET.log_g, PLANET.radius * 7.1492e9), rel=1e-5
    )


def test_a_short_retrieval_recovers_the_injected_mass(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    runpy.run_path(str(EXAMPLES / "petitradtrans_retrieval.py"))
    mass = ct.load_result(tmp_path).parameters["mass"]
    assert mass["lower"] < 5 < mass["upper"] < mass["lower"] + 1 and (tmp_path / "corner.png").exists()


def test_priors_are_finite_at_both_ends_and_clashes_are_refused():
    config = configured(s0="warm", radius_tolerance=0.1)
    retrieval = retrieval_of(config, with_evolution(models.guillot_emission, "atmo"), [(3, 5)])
    ends = np.array([retrieval.prior_ultranest(np.full(4, share)) for share in (0.0, 0.5, 1.0)])
    assert (
        np.isfinite(ends).all()
        and ends[1] == pytest.approx([6, 31.25, 0.5, 1], abs=0.01)
        and ends[:, 2] == pytest.approx([1 / 3, 0.5, 2 / 3])
    )
    retrieval.log_likelihood([5, 30, 1, 1.2])
    assert config.parameters["planet_radius"].value == pytest.approx(1.2 * PLANET.radius * 7.1492e9)
    assert retrieval.log_likelihood([500, 30, 1, 1]) == -1e99
    for name in ("log_g", "planet_radius"):
        clashing = grey.configuration()
        clashing.add_parameter(name, True, 1.0, lambda share: share)
        with pytest.raises(ct.InputError, match=f"Remove .*{name}"):
            add_parameters(clashing, age=30)
    with pytest.raises(ct.InputError, match="middle of the prior"):
        configured(mass="uniform(60, 200)")


def too_hot(atmosphere, parameters, pt_plot_mode=False, amr=False):
    """A profile that ignores T_int, and is 0.2 dex too luminous."""
    own = type(parameters["T_int"])("T_int", PLANET.t_int * 10**0.05)
    return models.guillot_emission(atmosphere, parameters | {"T_int": own}, pt_plot_mode, amr)


@pytest.mark.parametrize("spans", [[(3, 5)], [(3, 5), (6, 9), (10, 12)]])
def test_the_luminosity_term_counts_once(spans):
    tied = with_evolution(too_hot, "atmo", luminosity_error=0.1, luminosity_atmosphere=grey.atmosphere(0.8, 16))
    values = []
    for function in (tied, with_evolution(too_hot, "atmo")):
        config = configured()
        config.add_parameter("log_prior_weight", False, -7.0)
        retrieval = retrieval_of(config, function, spans)
        values.append([retrieval.log_likelihood([5, 30, 1]) for _ in range(2)])
    assert np.subtract(*values) == pytest.approx(-2 - np.log(0.1 * np.sqrt(2 * np.pi)), abs=0.1)


def test_a_narrow_range_gives_no_luminosity():
    with pytest.raises(ct.InputError, match="too narrow"):
        with_evolution(too_hot, "atmo", luminosity_error=0.1)(grey.atmosphere(1, 2.5), configured().parameters)


def test_a_spectral_model():
    from petitRADTRANS.spectral_model import SpectralModel

    profile = {"temperature_profile_mode": "guillot", "temperature": 0.0, "metallicity": 1.0}
    with pytest.warns(UserWarning, match="not used by any function"):
        model = SpectralModel(
            pressures=grey.PRESSURES,
            wavelength_boundaries=[0.31, 290.0],
            line_species=["H2O"],
            imposed_mass_fractions={"H2O": grey.WATER},
            filling_species={"H2": 37, "He": 12},
            **profile,
            **TRUTH,
        )
        with_evolution(model, "atmo").update_model_functions_map()
    wavelength, flux = (values[0] for values in model.calculate_spectrum())
    assert 1e-3 * np.trapezoid(flux, wavelength) == pytest.approx(5.670374e-8 * PLANET.t_int**4, rel=0.02)
    assert model.model_parameters["reference_gravity"] == pytest.approx(10**PLANET.log_g)

    keep = (wavelength > 3e-4) & (wavelength < 5e-4)
    free = {"mass_mj": {"prior_parameters": [4, 90], "prior_type": "uniform"}}
    errors = np.where(keep, 0.3 * flux, 1e3 * flux.max())
    data = model.init_data(flux[None], wavelength[None], errors[None], retrieved_parameters=free)
    retrieval = Retrieval.from_data({"data": data}, free, retrieval_name="grey", output_directory=str(grey.FOLDER))
    assert retrieval.log_likelihood([5.0]) > retrieval.log_likelihood([5.5]) > retrieval.log_likelihood([89.0]) == -1e99
    assert run_dynesty(retrieval, seed=1, effective_samples=100, progress=False).parameters["mass"][
        "median"
    ] == pytest.approx(5, rel=0.03)
