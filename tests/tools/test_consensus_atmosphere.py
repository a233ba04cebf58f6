"""The consensus atmosphere, fitted once without a fifth of the dwarfs."""

import numpy as np
import pandas as pd
import pytest
from build_models.consensus import channels
from build_models.consensus.atmosphere import fit_atmosphere
from build_models.consensus.calibration import locate
from build_models.consensus.dwarfs import FOLDS, read_dwarfs
from build_models.consensus.grid_blend import (
    GridBlend,
    coefficient_weights,
    lattice,
    scatter_nodes,
)
from build_models.consensus.grids import SpectralGrid
from hypothesis import given
from hypothesis import strategies as st
from raw_grids import raw_grid

from cooltrack_retrieval.errors import InputError
from cooltrack_retrieval.model.catalogue import known_bands
from cooltrack_retrieval.model.coefficients import write_tables
from cooltrack_retrieval.model.spectra import band_weights
from cooltrack_retrieval.priors.notation import parse
from cooltrack_retrieval.units import DILUTION, LOG_L_UNIT, MAG_PER_LN, STEFAN_BOLTZMANN

WAVELENGTHS = channels.WAVELENGTHS
J, H, K, W1, W2 = *(f"MKO/NSFCam.{band}" for band in "JHK"), "WISE/WISE.W1", "WISE/WISE.W2"


@pytest.fixture(scope="module")
def tables(data):
    return fit_atmosphere(data, without_dwarfs=[dwarf.name for dwarf in read_dwarfs(data) if dwarf.fold == 0])


def flux_at(tables, log_g, t):
    return np.exp(tables["spectra"](log_g, t) @ tables["spectral_basis"].coefficients.reshape(-1, WAVELENGTHS.size))


def magnitudes_at(tables, bands, log_g, t):
    weights = np.array([band_weights(band, WAVELENGTHS) / known_bands()[band].zero_point for band in bands])
    return -2.5 * np.log10(flux_at(tables, log_g, t) @ weights.T * DILUTION)


def scatter_at(tables, weights, log_g, t):
    """The scale matrix in magnitudes of the bands with these weights."""
    basis = tables["scatter_basis"].coefficients.reshape(-1, WAVELENGTHS.size)
    factors = tables["scatter"].coefficients.reshape(len(scatter_nodes()[0]), len(basis), -1)
    parts = flux_at(tables, *scatter_nodes())[:, None] * weights
    loadings = MAG_PER_LN * (parts / parts.sum(axis=2, keepdims=True)) @ basis.T @ factors
    return np.tensordot(coefficient_weights(log_g, t), loadings @ loadings.transpose(0, 2, 1), axes=1)


def black_body(t):
    x = 14387.77 / (WAVELENGTHS * np.exp(t))
    return np.log(15 / np.pi**4 * x**4 / np.expm1(x))[None]


@given(st.floats(np.log(150), np.log(3500)), st.floats(-0.3, 0))
def test_a_black_body_has_its_luminosity_and_cools_into_another(t, change):
    at = np.array([t])
    assert channels.luminosity_shares(black_body(t), at).sum() == pytest.approx(1, abs=1e-4)
    assert channels.cooled(black_body(t), at, at + change) == pytest.approx(black_body(t + change), abs=1e-6)


def test_a_grid_has_its_weight_however_many_nodes_it_has():
    def plane(offset, weight, count):
        log_g, t = lattice(np.linspace(2, 7, count), np.linspace(6, 8, 3 * count))
        return SpectralGrid("", "", weight, log_g, t, (offset + 0.3 * log_g - 2 * t)[:, None])

    blend, at = GridBlend([plane(0.0, 3.0, 12), plane(1.0, 1.0, 24)]), (np.array([4.4]), np.array([7.03]))
    assert blend.mean(*at)[0, 0] == pytest.approx(0.25 + 0.3 * 4.4 - 2 * 7.03, abs=0.005)
    assert blend.spread(*at)[0, 0] == pytest.approx(np.sqrt(0.25 * 0.75), abs=0.005)


def test_the_dwarfs_are_single_and_no_companions(data):
    dwarfs = {dwarf.name: dwarf for dwarf in read_dwarfs(data)}
    listed = set(pd.read_csv(data / "observed/sanghi2023_Ultracool_Fundamental_Properties_Table.csv")["name"])
    barred = {"HN Peg B", "Ross 458C", "HD 203030B", "Gliese 570D", "G 196-3B", "2MASS J09393548-2448279"}
    assert barred <= listed and not barred & set(dwarfs)
    assert sum(dwarf.has_miri for dwarf in dwarfs.values()) == 26
    assert {dwarf.fold for dwarf in dwarfs.values()} == set(range(FOLDS))
    assert all(parse(dwarf.age, "age") for dwarf in dwarfs.values())
    # A member of the β Pictoris group, at 1100 to 1200 K and log g near 4.
    young = dwarfs["PSO J318.5338-22.8603"]
    at = locate(data, young, young.log_l[0])
    assert young.young and 1100 < np.exp(at.t) < 1200 and 3.85 < at.log_g < 4.1


@pytest.mark.slow
def test_a_raw_grid_gives_the_colours_of_its_file(data):
    grid, table = raw_grid(data, "btsettl"), pd.read_csv(data / "atmospheres/btsettl_spectra.csv.gz")
    weights = np.array(
        [band_weights(band, np.linspace(0.5, 6, 1001)) / known_bands()[band].zero_point for band in (J, W2)]
    )
    expected = -2.5 * np.log10(1e-3 * table.iloc[:, 4:].to_numpy() @ weights.T * DILUTION)
    found = grid.magnitudes([J, W2, "JWST/MIRI.F1000W"])
    assert found[:, 0] - found[:, 1] == pytest.approx(expected[:, 0] - expected[:, 1], abs=0.01)
    assert abs(np.median(found[:, :2] - expected)) < 0.02 and np.isnan(found[:, 2]).all()


def test_unknown_names_are_refused(data):
    with pytest.raises(InputError, match="diamondback"):
        fit_atmosphere(data, without_grids=["diamondbak"])
    with pytest.raises(InputError, match="HR 8799 b"):
        fit_atmosphere(data, without_dwarfs=["HR 8799 b"])


@pytest.mark.slow
def test_the_mean_carries_the_luminosity_and_the_scatter_keeps_it(tables, tmp_path):
    rng = np.random.default_rng(1)
    log_g, t = rng.uniform(2.3, 6, 300), rng.uniform(np.log(900), np.log(2500), 300)
    emitted = np.trapezoid(flux_at(tables, log_g, t), WAVELENGTHS) / (STEFAN_BOLTZMANN * np.exp(4 * t))
    assert emitted.min() > 0.985 and emitted.max() < 1.003
    whole, in_j = (scatter_at(tables, w[None], log_g, t) ** 0.5 for w in (WAVELENGTHS, band_weights(J, WAVELENGTHS)))
    assert whole.max() < 0.035 and np.median(in_j) > 0.15
    write_tables(tmp_path / "tables.parquet", {}, tables)
    assert (tmp_path / "tables.parquet").stat().st_size < 2e6


@pytest.mark.slow
def test_every_band_brightens_with_temperature(tables):
    bands = [J, H, K, W1, W2, "Paranal/NACO.Lp", "JWST/MIRI.F1065C", "JWST/MIRI.F1550C", "JWST/MIRI.F2550W"]
    log_g, t = lattice(np.linspace(2.3, 6, 12), np.linspace(np.log(150), np.log(3500), 150))
    steps = np.diff(magnitudes_at(tables, bands, log_g, t).reshape(12, 150, -1), axis=1)
    # Real dwarfs do brighten in J as they cool through the L/T transition.
    assert steps[..., 1:].max() < 0 and steps[..., 0].max() < 0.1


@pytest.mark.slow
def test_dwarfs_that_were_left_out_lie_where_the_model_says(data, tables):
    bands, misses, places = [J, H, K, W1, W2], [], []
    for dwarf in read_dwarfs(data):
        if dwarf.fold == 0 and dwarf.log_l and set(bands) <= set(dwarf.photometry):
            at = locate(data, dwarf, dwarf.log_l[0])
            size = 2.5 * (dwarf.log_l[0] - LOG_L_UNIT) - 4 * MAG_PER_LN * at.t
            seen = np.array([dwarf.photometry[band][0] for band in bands]) + 5 * np.log10(dwarf.parallax[0] / 100)
            misses.append(seen + size - magnitudes_at(tables, bands, np.array([at.log_g]), np.array([at.t]))[0])
            places.append((at.log_g, at.t))
    scales = scatter_at(tables, np.array([band_weights(band, WAVELENGTHS) for band in bands]), *np.array(places).T)
    within = np.mean(np.abs(misses) < np.sqrt(np.einsum("nii->ni", scales) + 0.05**2))
    assert len(misses) > 100 and abs(np.median(misses, axis=0)).max() < 0.04 and 0.55 < within < 0.8


@pytest.mark.slow
def test_the_scatter_is_wider_where_dwarfs_are_few(tables):
    weights = np.array([band_weights(band, WAVELENGTHS) for band in (J, "JWST/MIRI.F1550C")])
    field, light, cold = np.sqrt(
        np.einsum("nii->ni", scatter_at(tables, weights, np.array([5, 3, 3]), np.log([1000, 1000, 160])))
    )
    assert (light > field).all() and (cold > light).all() and light[0] > 2 * field[0]
