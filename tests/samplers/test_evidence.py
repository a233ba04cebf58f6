"""The evidence against quadrature and closed forms, for lone objects and for systems."""

import evidence as benchmark
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, ndtri
from support import EXAMPLES, codes, fitted

import cooltrack_retrieval as ct
from cooltrack_retrieval.fit.problem import blocks_of
from cooltrack_retrieval.samplers import ensemble, importance, nested
from cooltrack_retrieval.samplers.blockwise import ConditionalProposal, prior_draws_by_block
from cooltrack_retrieval.samplers.proposal import defensive_mixture
from cooltrack_retrieval.samplers.run import Run

SAMPLERS = ["emcee", "dynesty", "importance"]
PAIR = {"b": {"log_l": "-4.7 +- 0.05", "mass": "8 +- 1"}, "c": {"log_l": "-5.3 +- 0.05"}}


@pytest.mark.parametrize("case", ["A ridge", "A plateau", "Flashes"])
def test_dynesty_is_within_its_error_of_quadrature(case):
    retrieval = ct.Retrieval("atmo", **benchmark.CASES[case])
    exact = benchmark.quadrature(retrieval, 20)
    miss, error, distance = benchmark.misses(retrieval, exact, "dynesty", range(4), effective_samples=600)
    assert np.sqrt(np.mean((miss / error) ** 2)) < 2 and error.max() < 0.07 and distance.max() < 0.08


@settings(max_examples=15)
@given(st.integers(1, 5), st.floats(-6, 0), st.integers(0, 99))
def test_a_mixture_has_the_density_that_scipy_gives_it(ndim, log_width, seed):
    generator = np.random.default_rng(seed)
    z = 1 + generator.standard_normal((400, ndim)) * np.r_[10**log_width, np.ones(ndim - 1)]
    mixture = defensive_mixture(z, generator)
    terms = [
        np.log(weight) + stats.multivariate_normal(mean, stats.Covariance.from_cholesky(root)).logpdf(z)
        for weight, mean, root in zip(mixture.weights, mixture.means, mixture.roots, strict=True)
    ]
    assert mixture.log_density(z) == pytest.approx(logsumexp(terms, axis=0), abs=1e-5)


@pytest.mark.parametrize("given_count", [0, 1, 2])
def test_weighted_conditional_draws_give_back_the_prior(given_count):
    generator = np.random.default_rng(0)
    z = generator.standard_normal((2000, 3))
    z[:, 2] = 0.5 * z[:, 2] + 0.6 * abs(z[:, 0])
    conditional = ConditionalProposal(defensive_mixture(z, generator), given_count)
    drawn, log_weights = conditional.draw(np.full((20_000, given_count), 0.7), 5, generator)
    moments = np.exp(log_weights) * drawn[:, 2] ** np.arange(3)[:, None]
    assert moments.mean(axis=1) == pytest.approx([1, 0, 1], abs=0.06)


@pytest.mark.parametrize("size", [256, 512])
def test_shifted_lattices_are_unbiased_and_beat_random_points(size):
    """The mean of exp(sum of the coordinates / 3) over the unit cube has a closed form."""
    ndim, exact = 12, (3 * np.expm1(1 / 3)) ** 12
    values = np.exp(importance._batches(ndim, 200, size, np.random.default_rng(0)).sum(axis=1) / 3)
    means = values.reshape(200, size).mean(axis=1)
    assert abs(means.mean() - exact) < 4 * means.std() / np.sqrt(200)
    assert means.std() < 0.3 * values.std() / np.sqrt(size)


def test_the_blocks_multiply_to_the_system():
    mixed = {"b": {"photometry": {"MKO J": "14 +- 0.2"}}, "c": {"log_l": "-5 +- 0.3", "delay": "uniform(0, 3)"}}
    for retrieval in (
        ct.Retrieval.from_target(EXAMPLES / "hr_8799.toml", sample_errors=True),
        ct.Retrieval(age="30 +- 3", parallax="50 +- 1", a_v="uniform(0, 1)", companions=mixed, sample_errors=True),
    ):
        x, blocks = (
            retrieval.prior_transform(np.random.default_rng(0).random((3000, retrieval.ndim))),
            blocks_of(retrieval.problem),
        )
        total = sum(block.density.log_likelihood(x[:, block.columns]) for block in blocks)
        assert np.isfinite(total).sum() > 10 and total == pytest.approx(retrieval.log_likelihood(x))


@pytest.fixture(scope="module")
def twelve():
    """A system, and by quadrature over age and each mass: ln Z, and the CDFs of the age and of the first mass."""
    companions = {
        f"p{i}": {"log_l": f"{-4.6 - 0.1 * i:.1f} +- 0.05", "mass": f"{8 - 0.45 * i:.2f} +- 1.5"} for i in range(12)
    }
    shared = {"age": "uniform(5, 100)", "s0": "native"}
    cube = np.stack(np.meshgrid((np.arange(600) + 0.5) / 600, (np.arange(200) + 0.5) / 200, indexing="ij"), axis=-1)
    alone = [ct.Retrieval("atmo", **shared, **own) for own in companions.values()]
    points = [fit.prior_transform(cube.reshape(-1, 2)) for fit in alone]
    likelihoods = [np.exp(fit.log_likelihood(x)).reshape(600, 200) for fit, x in zip(alone, points, strict=True)]
    others = np.prod([likelihood.mean(axis=0) for likelihood in likelihoods[1:]], axis=0)
    joint, (mass, age) = likelihoods[0] * others, points[0].reshape(600, 200, 2).transpose(2, 0, 1)
    marginals = {"age": (age[0], joint.sum(axis=0)), "p0.mass": (mass[:, 0], joint.sum(axis=1))}
    cdfs = {name: (at, (np.cumsum(own) - 0.5 * own) / own.sum()) for name, (at, own) in marginals.items()}
    return ct.Retrieval("atmo", **shared, companions=companions), np.log(joint.mean()), cdfs


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_large_system_matches_quadrature(twelve, sampler):
    retrieval, log_evidence, cdfs = twelve
    result = fitted(retrieval, sampler)
    assert result.effective_samples >= 2000 and "not_converged" not in codes(result)
    for name, cdf in cdfs.items():
        assert stats.kstest(result.samples[name], lambda x, cdf=cdf: np.interp(x, *cdf)).statistic < 0.04
    x = np.column_stack([result.samples[name] for name in result.names])
    assert result.log_likelihood == pytest.approx(retrieval.log_likelihood(x))
    if sampler != "emcee":
        assert abs(result.log_evidence - log_evidence) < 3 * result.log_evidence_error + 0.003 < 0.1


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_companions_that_share_nothing_are_their_lone_fits(sampler):
    system = fitted(ct.Retrieval("atmo", age=30, s0="native", companions=PAIR), sampler, effective_samples=500)
    alone = [fitted(ct.Retrieval("atmo", age=30, s0="native", **own), "importance") for own in PAIR.values()]
    assert stats.ks_2samp(system.samples["c.mass"], alone[1].samples["mass"]).statistic < 0.07
    if sampler != "emcee":
        assert system.log_evidence == pytest.approx(sum(one.log_evidence for one in alone), abs=0.05)


def test_a_systems_prior_is_the_part_that_is_on_the_model():
    problem = ct.Retrieval(
        "atmo", age="loguniform(1, 10000)", mass="loguniform(0.3, 3)", companions={"b": PAIR["c"], "c": PAIR["c"]}
    ).problem
    run, generator = Run(problem, 1, 100, None, None, False, blocks_of(problem)), np.random.default_rng(0)
    plain, by_block = run.prior_draws(generator, 6000), prior_draws_by_block(run, generator, 6000)
    assert stats.ks_2samp(plain[:, 0], ndtri(generator.random(6000))).statistic > 0.1
    assert stats.ks_2samp(plain, by_block).statistic.max() < 0.04 and problem.on_model(run.parameters(by_block)).all()


@pytest.mark.parametrize(
    ("sampler", "module", "owner", "name", "stop_at"),
    [("emcee", ensemble, ensemble, "_advance", 3), ("dynesty", nested, nested.LivePointSource, "next_above", 60)],
)
def test_a_system_resumes_from_a_small_checkpoint(monkeypatch, tmp_path, sampler, module, owner, name, stop_at):
    retrieval, calls, step = ct.Retrieval("atmo", age="30 +- 5", companions=PAIR), [], getattr(owner, name)
    monkeypatch.setattr(ensemble, "MOST_STORED", 100)
    unbroken = fitted(retrieval, sampler, effective_samples=200)

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return step(*arguments)

    monkeypatch.setattr(owner, name, interrupting)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, "CHECKPOINT_SECONDS", 0.0)
        fitted(retrieval, sampler, effective_samples=200, checkpoint=tmp_path)
    (state,) = tmp_path.glob("*.state")
    assert state.stat().st_size < 400_000  # 150 whole steps of emcee would take 460 kB
    resumed = fitted(retrieval, sampler, effective_samples=200, checkpoint=tmp_path)
    np.testing.assert_array_equal(resumed.samples["c.mass"], unbroken.samples["c.mass"])
    assert resumed.log_evidence == unbroken.log_evidence


@pytest.mark.parametrize("prior", ["23 +- 2", "5 +- 4", "9.3 +2.6 -2.5", "uniform(3, 40)", "loguniform(3, 40)"])
def test_the_short_cut_from_normal_variables_is_the_prior_transform(prior):
    retrieval, z = ct.Retrieval("atmo", log_l="-5 +- 0.3", age=prior), np.linspace(-5, 5, 303).reshape(-1, 3)
    assert retrieval.problem.parameters.from_normal(z) == pytest.approx(retrieval.prior_transform(stats.norm.cdf(z)))


@pytest.mark.slow
def test_a_system_keeps_a_long_faint_tail_in_age():
    """Flashes and ridges leave 4% of the posterior under 19 Myr, far from the rest."""
    luminosities = ["-3.9 +- 0.02", "-4.2 +- 0.01", "-3.6 +- 0.02", "< -5.5", "-4.7 +- 0.02", "-5.4 +- 0.02"]
    companions = {name: {"log_l": log_l} for name, log_l in zip("abcdef", luminosities, strict=True)}
    companions["c"]["s0"], companions["e"]["mass"] = "cold", "9 +- 1"
    own, joint, age = stats.qmc.Sobol(2, rng=0).random(2**13), np.ones(80), "loguniform(5, 1000)"
    cube = np.concatenate([np.insert(own, 1, share, axis=1) for share in (np.arange(80) + 0.5) / 80])
    for options in companions.values():
        alone = ct.Retrieval("atmo", age=age, **options)
        joint *= np.exp(alone.log_likelihood(alone.prior_transform(cube))).reshape(80, -1).mean(axis=1)
    system = ct.Retrieval("atmo", age=age, companions=companions)
    found = [np.mean(fitted(system, "importance", seed).samples["age"] < 5 * 200**0.25) for seed in range(4)]
    assert np.mean(found) == pytest.approx(joint[:20].sum() / joint.sum(), abs=0.011)


@pytest.mark.parametrize("sampler", ["emcee", "dynesty", "importance"])
def test_a_system_is_the_same_on_any_number_of_threads(monkeypatch, sampler):
    retrieval, found = ct.Retrieval(age="30 +- 5", companions=PAIR), []
    for threads in "13":
        monkeypatch.setenv("COOLTRACK_THREADS", threads)
        found.append(fitted(retrieval, sampler, effective_samples=200).samples["c.mass"])
    np.testing.assert_array_equal(*found)
