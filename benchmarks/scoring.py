"""Quiet fits, and the figures by which many of them are judged."""

import warnings
from functools import cache

import numpy as np

import cooltrack_retrieval as ct

EFFECTIVE_SAMPLES = 500  # enough for a rank, among hundreds of fits
_model_at = cache(ct.load_model)


def run(retrieval, sampler="emcee", seed=1, **options):
    """Its warnings stay in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ct.CoolTrackWarning)
        return retrieval.run(sampler, seed, progress=False, **options)


def fitted(sampler, options):
    options = dict(options)
    return run(
        ct.Retrieval(_model_at(options.pop("model", "consensus")), **options),
        sampler,
        effective_samples=EFFECTIVE_SAMPLES,
    )


def codes_of(result):
    return list(dict.fromkeys(warning["code"] for warning in result.warnings))


def warned(codes):
    return " ".join(f"`{code}`" for code in codes)


def within(ranks, level):
    """The share of truths inside the central interval, from each one's rank in its posterior."""
    return np.mean(abs(np.array(ranks) - 0.5) < level / 2)


def held(ranks):
    return f"{within(ranks, 0.68):.0%}, {within(ranks, 0.95):.0%}"


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
