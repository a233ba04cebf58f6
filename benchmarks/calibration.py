"""Simulation-based calibration (Talts et al. 2018) of one sampler on one companion, simulated on the default model."""

import numpy as np
from scoring import run

import cooltrack_retrieval as ct
from cooltrack_retrieval.forward.catalogue import known_bands
from cooltrack_retrieval.forward.spectra import band_weights

BANDS = ["MKO/NSFCam.J", "MKO/NSFCam.K", "MKO/NSFCam.Lp", "JWST/NIRCam.F444W"]
PRIORS = {"mass": "loguniform(2, 12)", "age": "25 +- 6", "s0": "any", "parallax": "40 +- 1"}
ERROR = 0.1


def real_spectrum(atmosphere, log_g, t_eff, generator):
    """A surface flux that is drawn about the mean, with the mean's luminosity. No part of the likelihood is used."""
    tables, basis, wavelength = atmosphere.tables, atmosphere.scatter.basis, atmosphere.wavelengths
    place = np.array([log_g]), np.log([t_eff])
    amplitudes = tables["spectra"](*place)[0]
    mean = np.exp(amplitudes @ tables["spectral_basis"].coefficients.reshape(len(amplitudes), -1))
    weights = np.outer(*(knots.basis(x) for knots, x in zip(tables["scatter"].knots, place, strict=True))).clip(0)
    factors = tables["scatter"].coefficients.reshape(*weights.shape, len(basis), -1)
    deviates = generator.standard_normal((*weights.shape, factors.shape[-1]))
    tails = np.sqrt(atmosphere.scatter.freedom / generator.chisquare(atmosphere.scatter.freedom))
    departure = tails * np.einsum("gt,gtpk,gtk->p", np.sqrt(weights), factors, deviates) @ basis
    shares = mean * np.gradient(wavelength) / np.sum(mean * np.gradient(wavelength))
    return mean * np.exp(departure + shares @ departure) / (shares @ np.exp(departure))


def ranks(sampler, seed, effective_samples=2000):
    """The share of the posterior below the true mass, age and S0. The truth is drawn without our priors' code."""
    generator, model = np.random.default_rng([seed, 7]), ct.load_model()
    while True:
        mass, age, fraction = 2 * 6 ** generator.random(), generator.normal(25, 6), generator.random()
        planet = model.predict(mass, age, bands=BANDS, s0_fraction=fraction, errors=True)
        if np.isfinite(list(planet.mag.values())).all():
            break
    t_eff = planet.t_eff * 10 ** (0.25 * planet.error["log_l"] * generator.standard_normal())
    flux = real_spectrum(model.atmosphere, planet.log_g, t_eff, generator)
    flux *= (planet.radius * 7.1492e7 * generator.normal(40, 1) / (1e3 * 3.0857e16)) ** 2
    scatter = np.hypot(ERROR, generator.normal(0, model.description.scatter["model_error"]))
    photometry = {}
    for band in BANDS:
        mag = -2.5 * np.log10(band_weights(band, model.atmosphere.wavelengths) @ flux / known_bands()[band].zero_point)
        photometry[band] = generator.normal(mag, scatter), ERROR
    fit = ct.Retrieval(model, photometry=photometry, **PRIORS)
    samples = run(fit, sampler, seed, effective_samples=effective_samples).samples
    return [np.mean(samples[name] < true) for name, true in (("mass", mass), ("age", age), ("s0", planet.s0))]
