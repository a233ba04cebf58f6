"""The number of cores, and the threads and worker processes that use them."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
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
    """Return the number of cores that this process may use. On a cluster that is fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """Return the number of threads that one run may use: ``COOLTRACK_THREADS``, or else the number of cores."""
    given = os.environ.get("COOLTRACK_THREADS", "").strip()
    if given and not (given.isdecimal() and int(given) > 0):
        raise InputError(f"COOLTRACK_THREADS must be a whole number, 1 or more, not {given!r}.")
    return int(given or cores())


def cores_to_fork_on() -> int:
    """Return the number of processes to fork for a short job, or 1 to do it in this process.

    Forking is safe only on Linux, and a spawned process would take longer to start than to do the job.
    """
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return threads()


@cache
def _thread_pool(process: int, count: int) -> ThreadPoolExecutor:
    # The cache is keyed by process, because threads do not survive a fork.
    return ThreadPoolExecutor(count)


def on_threads(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """Return ``function`` of each task, in order, computed on up to `threads` threads.

    A nested call runs on the calling thread alone, since the other threads are already busy.
    """
    count = 1 if getattr(_this_thread, "is_busy", False) else threads()
    if min(count, len(tasks)) <= 1:
        return [function(task) for task in tasks]
    # Each thread takes the next task when it is free, so a slow core does not delay the others.
    waiting, outcomes = iter(list(enumerate(tasks))), dict[int, Outcome]()

    def work() -> None:
        _this_thread.is_busy = True
        try:
            for index, task in waiting:
                outcomes[index] = function(task)
        finally:
            _this_thread.is_busy = False
            for _ in waiting:  # after a failure or a Ctrl-C, empty the queue so that the other threads stop too
                pass

    pool = _thread_pool(os.getpid(), count - 1)
    running = [pool.submit(copy_context().run, work) for _ in range(min(count, len(tasks)) - 1)]
    work()
    for thread in running:
        if not thread.cancel():
            thread.result()
    return [outcomes[index] for index in range(len(tasks))]


@cache
def _blas_controller(with_scipy: bool) -> ThreadpoolController:
    """Finding the BLAS libraries takes milliseconds, so search again only once SciPy has loaded its own."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. A fit's matrices are tiny, and more threads would change how sums round."""
    with _blas_controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
        yield


def start_worker() -> None:
    """Initialise a worker process: it uses one core, ends silently at Ctrl-C, and ends when its parent does."""
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    os.environ["COOLTRACK_THREADS"] = "1"

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


class ProcessPool(ProcessPoolExecutor):
    """A pool whose workers block Ctrl-C until `start_worker` has run. Before that it would print a traceback."""

    def submit(self, function: Callable[..., Outcome], /, *arguments: object, **keywords: object) -> Future[Outcome]:
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(function, *arguments, **keywords)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # a new process inherits this mask
        try:
            return super().submit(function, *arguments, **keywords)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
