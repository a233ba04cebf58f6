"""Simulation-based calibration (Talts et al. 2018) of one sampler on one simulated companion."""

import warnings

import numpy as np

import cooltrack_retrieval as ct

BANDS = ["MKO/NSFCam.J", "MKO/NSFCam.K", "MKO/NSFCam.Lp", "JWST/NIRCam.F444W"]
PRIORS = {"mass": "loguniform(2, 12)", "age": "25 +- 6", "s0": "any", "parallax": "40 +- 1"}
ERROR = 0.1


def ranks(sampler, seed, effective_samples=2000):
    """The share of the posterior below the true mass, age and S0. The truth is drawn without our priors' code."""
    generator, model = np.random.default_rng([seed, 7]), ct.load_model("atmo")
    while True:
        mass, age, fraction = 2 * 6 ** generator.random(), generator.normal(25, 6), generator.random()
        planet = model.predict(mass, age, bands=BANDS, s0_fraction=fraction, errors=True)
        if np.isfinite(list(planet.mag.values())).all():
            break
    scatter, modulus = abs(generator.normal(0, 0.5)), 5 * np.log10(100 / generator.normal(40, 1))
    shared = -2.5 * planet.error["log_l"] * generator.standard_normal()
    photometry = {
        band: (
            generator.normal(mag + modulus + shared, np.sqrt(ERROR**2 + scatter**2 + planet.error[band] ** 2)),
            ERROR,
        )
        for band, mag in planet.mag.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ct.CoolTrackWarning)
        fit = ct.Retrieval(model, photometry=photometry, **PRIORS)
        samples = fit.run(sampler, seed, effective_samples=effective_samples, progress=False).samples
    return [np.mean(samples[name] < true) for name, true in (("mass", mass), ("age", age), ("s0", planet.s0))]
