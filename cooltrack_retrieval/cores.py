"""How many cores there are to use."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from .errors import InputError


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
def _thread_pools(with_scipy: bool) -> ThreadpoolController:
    """Finding them takes milliseconds. SciPy brings one of its own."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A fit's matrices are tiny. More threads would change how sums round, and spin against other processes."""
    with _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
        yield
