"""Fits where deuterium burns after a cool start."""

import deuterium as benchmark
import numpy as np
import pytest
from scipy import stats
from support import EXAMPLES, codes, fitted

import cooltrack_retrieval as ct
from cooltrack_retrieval import plots
from cooltrack_retrieval.samplers.proposal import Proposal
from cooltrack_retrieval.samplers.run import Run, effective_size


def test_beta_pic_b():
    odds, mass = benchmark.beta_pic_b()
    assert odds == pytest.approx([0.02, 0.24, 0.74], abs=0.03)
    assert mass == pytest.approx([13.1, 13.3, 13.7], abs=0.2)


@pytest.mark.parametrize("sampler", ["emcee", "importance"])
def test_each_sampler_finds_every_mode_of_a_flash(sampler):
    """dynesty is too slow for a test here; benchmarks/deuterium.py has it."""
    distance, ln_z = benchmark.against_brute_force(sampler)
    assert distance < 0.04 and (ln_z is None or abs(ln_z) < 0.15)


@pytest.mark.slow
def test_ranks_are_uniform_from_10_to_25_jupiter_masses():
    ranks = np.array([benchmark.ranks("importance", seed, 300) for seed in range(40)])
    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in ranks.T)


def test_a_bright_young_object_has_no_false_cold_start_at_17_jupiter_masses():
    """The release gave 17.45 ± 0.17 M_J for any such luminosity."""
    result = fitted(ct.Retrieval("atmo", log_l="-3.78 +- 0.03", age="23 +- 3", s0="cold"), "importance")
    assert np.mean(abs(result.samples["mass"] - 17.45) < 0.35) < 0.2 and "deuterium" not in codes(result)


def test_the_track_plot_shows_the_flashes_that_lead_to_the_object():
    def flashes(result):
        return [line.get_ydata() for line in plots.tracks(result).lines if "from" in line.get_label()]

    curves = flashes(fitted(ct.Retrieval("atmo", log_l="-3.6 +- 0.05", age="60 +- 5", s0="cold"), "importance"))
    assert len(curves) == 3 and any(np.nanmax(curve) > curve[0] + 1 for curve in curves)
    assert flashes(fitted(ct.Retrieval.from_target(EXAMPLES / "51_eri_b.toml", model="btsettl"), "importance")) == []


@pytest.mark.parametrize(("mass", "age", "seed"), [(15, 40, 0), (15, 40, 1), (7, 30, 2), (12, 100, 3)])
def test_no_draw_on_the_thin_sheet_of_a_flash_outweighs_hundreds_of_others(mass, age, seed):
    bands = ["MKO J", "MKO H", "MKO K", "W2"]
    photometry = {
        band: f"{mag:.2f} +- 0.1" for band, mag in ct.load_model().predict(mass, age, bands=bands).mag.items()
    }
    problem = ct.Retrieval(photometry=photometry, age=f"{age} +- 5", parallax="100 +- 1").problem
    run, generator = Run(problem, seed, 2000, None, None, False), np.random.default_rng(seed)
    proposal = Proposal.adapted(run, generator, thorough=True)
    log_weights = proposal.draw(run, generator.random((60_000, problem.ndim + 1)), generator).log_weight
    assert effective_size(log_weights) > 0.2 * len(log_weights)


def flashing_mass(s0_fraction):
    """Where the model's luminosity rises most steeply with mass after this start: the median over 30 to 300 Myr."""
    masses, ages = np.geomspace(9, 20, 1000), np.array([30, 50, 100, 140, 300])
    log_l = ct.load_model().predict(masses, ages[:, None], s0_fraction=s0_fraction).log_l
    return np.median(masses[np.nanargmax(np.diff(log_l), axis=1)])


@pytest.mark.parametrize(
    ("options", "may_flash"),
    [
        ({}, True),
        ({"s0": "cold"}, True),
        ({"s0": "native"}, False),
        ({"mass": "uniform(1, 8)"}, False),
        ({"mass": 13}, False),
    ],
)
def test_the_samplers_are_told_where_a_flash_may_be(options, may_flash):
    """There is one region for warm starts and one for cold ones, which flash 2 M_J apart."""
    problem = ct.Retrieval(log_l="-4.5 +- 0.1", age="30 +- 5", **options).problem
    centres = np.zeros((len(problem.thin_regions), problem.ndim))
    for z, region in zip(centres, problem.thin_regions, strict=True):
        z[list(region)] = [centre for centre, _ in region.values()]
    assert len(centres) == 2 * may_flash
    if may_flash:
        masses = problem.parameters.from_normal(centres)[:, problem.names.index("mass")]
        assert masses == pytest.approx([flashing_mass(0.6), flashing_mass(0.125)], abs=0.35)
