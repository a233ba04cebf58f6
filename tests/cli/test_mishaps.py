"""Full disks, read-only installs, Ctrl-C, lost clusters and odd platforms lose nothing, and say what happened."""

import errno
import signal
import time
import weakref
from collections import namedtuple
from dataclasses import replace

import numpy as np
import pytest
from support import BETA_PIC, fitted, quietly

import cooltrack_retrieval as ct
from cooltrack_retrieval.cli.process import clean_interrupts
from cooltrack_retrieval.samplers import nested, proposal
from cooltrack_retrieval.studies import limits


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks_still_saves(code, cooltrack, monkeypatch):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    flags = ["--log-l", "-4 +- 0.1", "--age", 20, "--sampler", "importance", "--no-plots", "--out", "out"]
    status, _, error = cooltrack("fit", *flags)
    assert status == 0 and "has no locks" in error and ct.load_result("out").sampler == "importance"
    assert cooltrack("fit", *flags)[0] == 2


def test_ctrl_c_inside_emcee_is_one_line(cooltrack, monkeypatch):
    monkeypatch.setattr(proposal.Proposal, "evaluate", lambda *_: signal.raise_signal(signal.SIGINT))
    status, out, error = cooltrack("fit", "--log-l", "-4 +- 0.1", "--age", 20, "--quiet")
    assert (status, out, error.count("\n")) == (130, "", 1) and error.startswith("cooltrack: interrupted")


def test_ctrl_c_is_neither_lost_in_a_finaliser_nor_turned_into_another_error():
    class Dying:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), clean_interrupts():
        Dying()
        for _ in range(500):
            time.sleep(0.01)
        pytest.fail("the Ctrl-C was lost")
    with pytest.raises(KeyboardInterrupt), clean_interrupts():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("no compiled object yet") from None


def test_dynesty_is_handed_a_transform_of_its_own_dimension(monkeypatch):
    made, sources, sampler_class = [], [], nested.dynesty.NestedSampler

    def recording(log_likelihood, transform, ndim, **options):
        cube, points, values = (array.copy() for array in options["live_points"])
        assert points.shape == cube.shape == (len(values), ndim) and (transform(cube[0]) == points[0]).all()
        assert [log_likelihood(point) for point in points] == values.tolist()
        sources.append(log_likelihood.__self__)
        made.append(sampler_class(log_likelihood, transform, ndim, **options))
        return made[0]

    monkeypatch.setattr(nested.dynesty, "NestedSampler", recording)
    fitted(ct.Retrieval(**BETA_PIC), "dynesty", effective_samples=200)
    assert sorted(sources[0].live_log_weights) == sorted(made[0].live_logl)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SamplerReturn", namedtuple("Other", "u v logl")),
        ("SamplerArgument", namedtuple("Other", "u")),
        ("InternalSampler", None),
    ],
)
def test_a_dynesty_that_has_changed_inside_is_refused_at_once(name, value, monkeypatch):
    monkeypatch.setattr(f"dynesty.internal_samplers.{name}", value)
    with pytest.raises(ct.InputError, match=r"dynesty .* is not as this release expects.*--sampler importance"):
        fitted(ct.Retrieval(**BETA_PIC), "dynesty")


@pytest.mark.slow
def test_a_large_map_in_parts_gives_what_it_would_at_once(monkeypatch):
    image = np.random.default_rng(1).uniform(2, 22, (30, 41))
    image[3, 4] = np.nan
    whole = quietly(ct.mass_limits, image, "SPHERE H2", 6.8, distance=50, age=20)
    monkeypatch.setattr(limits, "_PIXELS_AT_ONCE", 400)
    parts = quietly(ct.mass_limits, np.asfortranarray(image), "SPHERE H2", 6.8, distance=50, age=20)
    assert parts.median.dtype == "f4" and (parts.flag == whole.flag).all() and parts.warnings == whole.warnings
    np.testing.assert_allclose([parts.lower, parts.median, parts.upper], [whole.lower, whole.median, whole.upper], 1e-6)


def test_a_population_holds_one_fit_at_a_time(beta_pic):
    alive = weakref.WeakSet()

    def fits():
        for index in range(20):
            assert len(alive) <= 2
            alive.add(one := replace(beta_pic, name=str(index)))
            yield one

    assert len(quietly(ct.population, fits(), seed=1).contributions) == 20
