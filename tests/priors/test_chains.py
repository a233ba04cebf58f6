"""Dynamical masses from orbit fits."""

import h5py
import numpy as np
import pytest
from astropy.io import fits
from scipy import stats
from support import write_csv

import cooltrack_retrieval as ct
from cooltrack_retrieval.priors.assembly import prior_of

PERCENTILES = np.array([0.16, 0.5, 0.84])
SOLAR = np.random.default_rng(0).normal(10, 1, (20, 1000)) / 1047.5655


def percentiles(text):
    return prior_of("mass", text).quantile(PERCENTILES)


def test_a_real_orvara_chain(data):
    assert percentiles(f"samples({data}/observed/orvara_HD4747B_chain.fits)") == pytest.approx(
        [63.7, 66.2, 69.2], abs=0.15
    )


def test_a_new_orvara_chain_loses_its_burn_in(tmp_path):
    chain = np.where(np.arange(1000) < 300, 0.05, SOLAR)
    columns = [
        fits.Column(name, "1000D", array=values)
        for name, values in (("mpri", SOLAR + 1), ("msec0", chain), ("msec1", 2 * SOLAR))
    ]
    fits.BinTableHDU.from_columns(columns).writeto(tmp_path / "chain.fits")
    assert percentiles(f"samples({tmp_path}/chain.fits, msec0)") == pytest.approx([9, 10, 11], abs=0.05)
    assert percentiles(f"samples({tmp_path}/chain.fits, msec0, burn=0)")[2] > 50
    with pytest.raises(ct.InputError, match=r"msec0, msec1. Name one"):
        percentiles(f"samples({tmp_path}/chain.fits)")


@pytest.mark.parametrize(
    "attributes",
    [{"fit_secondary_mass": True, "num_secondary_bodies": 1}, {"parameter_labels": [*"abcdef", "plx", "m1", "m0"]}],
)
def test_orbitize_results(tmp_path, attributes):
    with h5py.File(tmp_path / "orbit.hdf5", "w") as file:
        file["post"] = np.c_[np.ones((SOLAR.size, 7)), SOLAR.ravel(), np.ones(SOLAR.size)]
        file.attrs.update(attributes)
    assert percentiles(f"samples({tmp_path}/orbit.hdf5)") == pytest.approx([9, 10, 11], abs=0.05)
    with h5py.File(tmp_path / "orbit.hdf5", "a") as file:
        file.attrs.update(fit_secondary_mass=False, parameter_labels=[*"abcdefg", "plx", "mtot"])
    with pytest.raises(ct.InputError, match="holds no companion mass"):
        percentiles(f"samples({tmp_path}/orbit.hdf5)")


def test_a_column_gives_a_smooth_normalised_density(tmp_path):
    file = write_csv(tmp_path / "post.csv", {"a": SOLAR.ravel(), "mass (Msun)": SOLAR.ravel()})
    for text in (f"samples({file}, a) Msun", f"samples({file})"):
        x = np.linspace(8, 12, 9)
        assert np.exp(prior_of("mass", text).distribution.logpdf(x)) == pytest.approx(
            stats.norm(10, 1).pdf(x), abs=0.015
        )
    with pytest.raises(ct.InputError, match="holds no companion mass: no column 'm2'"):
        percentiles(f"samples({file}, m2)")


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "post.npy", np.array([{}] * 200), allow_pickle=True)
    with pytest.raises(ct.InputError, match="cannot be read as a NumPy array"):
        percentiles(f"samples({tmp_path}/post.npy)")
