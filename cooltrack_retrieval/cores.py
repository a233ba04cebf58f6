"""How many cores there are, and how work is spread over them."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_this_thread = threading.local()


def cores() -> int:
    """Those that this process may run on, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """How many one run may keep busy."""
    given = os.environ.get("COOLTRACK_THREADS", "").strip()
    if given and not (given.isdecimal() and int(given) > 0):
        raise InputError(f"COOLTRACK_THREADS must be a whole number, 1 or more, not {given!r}.")
    return int(given or cores())


def cores_to_fork_on() -> int:
    """A spawned process would take longer to start than to work, and only on Linux is forking safe."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return threads()


@cache
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    # Keyed by process, as threads do not survive a fork.
    return ThreadPoolExecutor(count)


def on_threads(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """The outcome of each task. A task's own tasks stay on its thread, since the others are busy."""
    count = 1 if getattr(_this_thread, "is_busy", False) else threads()
    if min(count, len(tasks)) <= 1:
        return [function(task) for task in tasks]
    # Tasks are taken as threads come free, so that a core which starts late or runs slow holds nothing up.
    waiting, outcomes = iter(list(enumerate(tasks))), dict[int, Outcome]()

    def work() -> None:
        _this_thread.is_busy = True
        try:
            for index, task in waiting:
                outcomes[index] = function(task)
        finally:
            _this_thread.is_busy = False
            for _ in waiting:  # after a failure or a Ctrl-C, the other threads stop too
                pass

    helpers = _helpers(os.getpid(), count - 1)
    running = [helpers.submit(copy_context().run, work) for _ in range(min(count, len(tasks)) - 1)]
    work()
    for thread in running:
        if not thread.cancel():
            thread.result()
    return [outcomes[index] for index in range(len(tasks))]


@cache
def _thread_pools(with_scipy: bool) -> ThreadpoolController:
    """Finding them takes milliseconds. SciPy brings one of its own."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A fit's matrices are tiny. More threads would change how sums round, and spin against other processes."""
    with _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
        yield
