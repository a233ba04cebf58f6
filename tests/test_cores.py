"""Work that is spread over threads."""

import threading

import numpy as np
import pytest

from cooltrack_retrieval.cores import on_threads


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("COOLTRACK_THREADS", "3")


def test_tasks_run_side_by_side_and_keep_their_order():
    together = threading.Barrier(3, timeout=20)

    def task(index):
        together.wait()
        return index, np.geterr()["divide"]

    with np.errstate(divide="raise"):
        assert on_threads(task, range(9)) == [(index, "raise") for index in range(9)]


def test_a_tasks_own_tasks_stay_on_its_thread():
    def outer(_):
        return set(on_threads(lambda _: threading.get_ident(), range(20))) == {threading.get_ident()}

    assert all(on_threads(outer, range(12)))


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_a_failure_on_any_thread_is_raised(failing):
    together = threading.Barrier(3, timeout=20)

    def task(index):
        together.wait()
        return 1 / (index - failing)

    with pytest.raises(ZeroDivisionError):
        on_threads(task, range(3))
    assert on_threads(abs, [-1, -2]) == [1, 2]
