"""Seeds, pools, checkpoints, and comparisons."""

import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from support import BETA_PIC, fitted, quietly

import cooltrack_retrieval as ct
from cooltrack_retrieval.samplers import ensemble, importance, nested

SAMPLERS = ["emcee", "dynesty", "importance"]
QUICK = {"effective_samples": 400}


class Interrupting:
    """An extra term that counts its calls, and stops the run after some."""

    calls, stop_after = 0, None

    def __call__(self, planet, parameters):
        Interrupting.calls += 1
        if Interrupting.calls == Interrupting.stop_after:
            raise KeyboardInterrupt
        return 0 * planet.mass


def compared(retrieval, *scenarios, **options):
    return quietly(ct.compare, retrieval, *scenarios, sampler="importance", seed=1, progress=False, **options)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_seed_gives_the_same_with_two_spawned_processes(sampler):
    retrieval = ct.Retrieval("atmo", log_l="-5 +- 0.3", age="30 +- 3", s0="native")
    alone, other = (fitted(retrieval, sampler, seed, effective_samples=200) for seed in (1, 2))
    context = multiprocessing.get_context("spawn")
    with context.Pool(2) if sampler == "emcee" else ProcessPoolExecutor(2, context) as pool:
        pooled = fitted(retrieval, sampler, effective_samples=200, pool=pool)
    np.testing.assert_array_equal(alone.samples["mass"], pooled.samples["mass"])
    assert alone.log_evidence == pooled.log_evidence and alone.samples["mass"][0] != other.samples["mass"][0]


@pytest.mark.parametrize(
    ("sampler", "module"), [("emcee", ensemble), pytest.param("dynesty", nested, marks=pytest.mark.slow)]
)
def test_an_interrupted_run_resumes_but_never_from_other_inputs(monkeypatch, tmp_path, sampler, module):
    monkeypatch.setattr(module, "CHECKPOINT_SECONDS", 0.0 if sampler == "emcee" else 0.2)
    retrieval, other = (
        ct.Retrieval("atmo", log_l=log_l, age="30 +- 3", s0="native", extra=Interrupting())
        for log_l in ("-5 +- 0.1", "-6 +- 0.1")
    )

    def counted(retrieval, stop_after=None, **options):
        Interrupting.calls, Interrupting.stop_after = 0, stop_after
        return fitted(retrieval, sampler, **QUICK, **options), Interrupting.calls

    unbroken, calls = counted(retrieval)
    with pytest.raises(KeyboardInterrupt):
        counted(retrieval, int(0.8 * calls), checkpoint=tmp_path)
    np.testing.assert_array_equal(
        counted(other, checkpoint=tmp_path)[0].samples["mass"], counted(other)[0].samples["mass"]
    )
    resumed, remaining = counted(retrieval, seed=None, checkpoint=tmp_path)
    assert remaining < 0.6 * calls and resumed.seed == 1 and not list(tmp_path.glob("*.state"))
    np.testing.assert_array_equal(resumed.samples["mass"], unbroken.samples["mass"])


def test_a_killed_fit_resumes_and_keeps_others_out_meanwhile(tmp_path, cooltrack):
    arguments = [
        "fit",
        "--log-l",
        "-5 +- 0.1",
        "--age",
        "30 +- 3",
        "--sampler",
        "dynesty",
        "--out",
        "run",
        "--no-plots",
        "--json",
    ]
    script = (
        "import sys, time; from cooltrack_retrieval.samplers import nested\n"
        "from cooltrack_retrieval.cli import main\n"
        "nested.CHECKPOINT_SECONDS = 0.02; save = nested.LivePointSource.save\n"
        "nested.LivePointSource.save = lambda self, name: (save(self, name), time.sleep(200))\n"
        "main(sys.argv[1:])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as process:
        while not (states := list(tmp_path.glob("run/*.state"))):
            assert process.poll() is None
            time.sleep(0.05)
        status, _, error = cooltrack(*arguments)
        process.kill()
    assert status == 2 and "Another run is using run" in error
    assert cooltrack(*arguments)[0] == 0 and f"-{ct.load_result('run').seed}.state" in states[0].name


def test_what_cannot_be_pickled_fails_before_the_run(tmp_path):
    retrieval = ct.Retrieval("atmo", age="30 +- 3", extra=lambda planet, _: -((planet.log_l + 5) ** 2))
    with pytest.raises(ct.InputError, match="checkpoint must pickle the fit"):
        fitted(retrieval, "dynesty", checkpoint=tmp_path)
    assert fitted(retrieval, "emcee", checkpoint=tmp_path).effective_samples > 2000


def test_an_extra_term_sees_the_prediction_and_has_its_own_parameters():
    def term(planet, parameters):
        return -0.5 * ((planet.mag["W2"] + parameters["offset"] - 12.5) / 0.1) ** 2

    result = fitted(
        ct.Retrieval(
            "atmo",
            age=30,
            mass=5,
            extra=term,
            extra_parameters={"offset": "uniform(-3, 3)"},
            extra_bands=["W2"],
            s0="native",
            radius="1.3 +- 1",
        )
    )
    assert result.parameters["offset"]["median"] == pytest.approx(
        12.5 - ct.load_model("atmo").predict(5, 30, "native", ["W2"]).mag["W2"], abs=0.01
    )
    assert result.samples["offset"].std() == pytest.approx(0.1, rel=0.06)
    with pytest.raises(ct.InputError, match="never NaN"):
        fitted(ct.Retrieval("atmo", age=30, extra=lambda planet, _: np.nan * planet.mass))


def test_scenarios_of_ones_own_and_ones_that_cannot_be_told_apart():
    old = compared(ct.Retrieval("atmo", log_l="-6.9 +- 0.1", age="5000 +- 500"), {"low": "uniform(9, 10)", "high": 12})
    assert old.verdict in ("The data cannot tell low and high apart.", "The data cannot tell high and low apart.")
    assert old["high"].samples["s0"][0] == 12 and sum(old.probabilities.values()) == pytest.approx(1)


def test_models_share_one_prior_over_the_range_that_all_cover():
    found = compared(ct.Retrieval("atmo", log_l="-6.3 +- 0.1", age="20 +- 2"), models=["atmo", "bex"])
    for result in found.results.values():
        assert result.details["prior_quantiles"]["mass"][0] == pytest.approx(0.52, rel=0.01)
        assert result.details["prior_quantiles"]["mass"][-1] == pytest.approx(2.01, rel=0.01)
    means = [found.probabilities[name] * found[name].samples["mass"].mean() for name in ("atmo", "bex")]
    assert found.samples["mass"].mean() == pytest.approx(sum(means), rel=0.01)


def test_fits_to_different_data_or_priors_are_not_compared(tmp_path):
    one = ct.Retrieval("atmo", **BETA_PIC)
    for change, reason in (({"log_l": "-3.9 +- 0.08"}, "different data"), ({"age": "20 +- 4"}, "mass or age prior")):
        with pytest.raises(ct.InputError, match=reason):
            compared({"a": one, "b": ct.Retrieval("atmo", **BETA_PIC | change)})
    with pytest.raises(ct.InputError, match="no evidence"):
        compared({"a": one, "b": fitted(one)})
    bands = ct.Retrieval(
        "btsettl",
        photometry={"MKO J": "16 +- 0.1", "NACO H": "15 +- 0.1"},
        parallax=50,
        age=20,
        skip_bands="unavailable",
    )
    with pytest.raises(ct.InputError, match="different data"):
        compared(bands, models=["btsettl", "atmo"])
    first = compared(one, ["hot", "cold"])
    first.save(tmp_path)
    assert (
        compared({name: ct.load_result(tmp_path / name) for name in ("hot", "cold")}).probabilities
        == first.probabilities
    )


def test_scenarios_side_by_side_are_those_run_one_by_one(monkeypatch, tmp_path):
    retrieval, found = ct.Retrieval("atmo", **BETA_PIC), []
    for threads in ("1", "2"):
        monkeypatch.setenv("COOLTRACK_THREADS", threads)
        starts = {"hot": "hot", "cold": "cold", "twin": "hot"}
        found.append(quietly(ct.compare, retrieval, starts, seed=1, checkpoint=tmp_path, progress=False, **QUICK))
    assert found[0].probabilities == found[1].probabilities and not list(tmp_path.glob("*.state"))
    np.testing.assert_array_equal(found[0]["cold"].samples["log_l"], found[1]["cold"].samples["log_l"])


def test_a_survey_turns_to_emcee_only_if_no_sampler_was_chosen(monkeypatch, tmp_path):
    monkeypatch.setattr(importance, "MAX_POINTS", 10)
    options = {"model": "atmo", "age": "30 +- 3", "workers": 1, "effective_samples": 40_000, "progress": False}
    catalogue = {"log_l": ["-5 +- 0.1"]}
    default = ct.survey(catalogue, tmp_path / "default.csv", **options)[0]
    chosen = ct.survey(catalogue, tmp_path / "chosen.csv", sampler="importance", **options)[0]
    assert np.isnan(default["log_evidence"]) and default["effective_samples"] >= 40_000
    assert "not_converged" in chosen["warnings"] and "not_converged" not in default["warnings"]


@pytest.mark.parametrize("sampler", ["emcee", "importance"])
def test_a_fit_on_the_command_line_imports_no_slow_module_that_it_does_not_need(sampler, tmp_path):
    script = (
        "import sys; from cooltrack_retrieval.cli import main; assert main() == 0\n"
        "slow = {'scipy.stats', 'scipy.optimize', 'scipy.fft', 'dynesty', 'matplotlib', 'pandas'} & set(sys.modules)\n"
        "assert not slow, slow"
    )
    flags = ["fit", "--log-l", "-4 +- 0.1", "--age", "20 +- 2", "--sampler", sampler, "--no-plots", "--quiet"]
    done = subprocess.run([sys.executable, "-c", script, *flags], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
