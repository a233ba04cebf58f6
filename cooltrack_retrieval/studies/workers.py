"""Where whole fits run: in this process, in local ones, or on any executor."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from ..cores import Outcome, cores, cores_to_fork_on
from ..errors import InputError, require
from ..fit.problem import Problem
from ..progress import progress_bar
from ..results.fitting import completed, fit, prepared
from ..results.result import Result
from ..samplers.run import Run
from ..samplers.settings import Settings, sampler_named

_IN_FLIGHT = 64
_MOST_ON_WINDOWS = 61  # it can wait on 63 handles, of which a pool takes two
_inherited: dict[str, tuple[Problem, str, Run]] = {}  # filled only in a worker


def start_worker() -> None:
    """Keep to one core, and end when the parent does."""
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # at Ctrl-C it ends without a word, and the parent reports it
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    os.environ["COOLTRACK_THREADS"] = "1"

    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


class Processes(ProcessPoolExecutor):
    """A pool whose workers hold back a Ctrl-C until `start_worker`, as they would print a traceback before it."""

    def submit(self, function: Callable[..., Outcome], /, *arguments: object, **keywords: object) -> Future[Outcome]:
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(function, *arguments, **keywords)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # a new process inherits this
        try:
            return super().submit(function, *arguments, **keywords)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def workers_lost() -> Iterator[None]:
    """For handing out a survey's row, or taking it back. A row reports its own errors, so these are the executor's."""
    kept = "The finished rows are kept: run the same command again."
    try:
        yield
    except BrokenExecutor:
        raise InputError(
            f"A worker process died. {kept} In a script, call survey under `if __name__ == '__main__':`."
        ) from None
    except Exception as error:
        reason = f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(":. ")
        raise InputError(
            f"The workers gave no result for a row ({reason}). Their scheduler may have closed. {kept}"
        ) from error


def _local_processes(workers: int | None) -> int:
    if sys.platform != "win32":
        return workers or cores()
    if (workers or 0) > _MOST_ON_WINDOWS:
        warnings.warn(f"Windows allows {_MOST_ON_WINDOWS} worker processes, so that many are used.", stacklevel=2)
    return min(workers or cores(), _MOST_ON_WINDOWS)


def finished(outcome: Outcome) -> Future[Outcome]:
    future: Future[Outcome] = Future()
    future.set_result(outcome)
    return future


class _Here(Executor):
    """Runs each task at once, in this process."""

    def submit(self, function: Callable[..., Outcome], /, *arguments: object, **keywords: object) -> Future[Outcome]:
        return finished(function(*arguments, **keywords))


@contextmanager
def chosen_executor(
    given: Executor | None, workers: int | None, scheduler: str | None
) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many rows to keep in its hands."""
    if sum(choice is not None for choice in (given, workers, scheduler)) > 1:
        raise InputError("Give only one of an executor, a number of workers and a scheduler.")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}.")
    if given is not None:
        yield given, 4 * _IN_FLIGHT
    elif scheduler is not None:
        try:
            client = require("distributed", "dask").Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
        with client:
            yield client.get_executor(pure=False), max(_IN_FLIGHT, 4 * sum(client.nthreads().values()))
    elif (count := _local_processes(workers)) == 1:
        yield _Here(), 1
    else:
        pool = Processes(count, multiprocessing.get_context("spawn"), start_worker)
        try:
            yield pool, 4 * count
        finally:
            pool.shutdown(cancel_futures=True)


def _inherit(tasks: Mapping[str, tuple[Problem, str, Run]]) -> None:
    start_worker()
    _inherited.update(tasks)


def _complete(label: str) -> Result:
    return completed(*_inherited[label])


def _processes(problems: Mapping[str, Problem], settings: Settings) -> int:
    """How many to fork."""
    # A user's own term may hold anything, and importance sampling is done too soon to gain.
    suits = settings.sampler == "dynesty" and not any(problem.target.extra for problem in problems.values())
    if not suits or settings.pool is not None or (count := cores_to_fork_on()) == 1:
        return 1
    return len(problems) if len(problems) < 2 * count else count  # so that no core waits for one last fit


def fitted_side_by_side(problems: Mapping[str, Problem], settings: Settings) -> dict[str, Result]:
    """The same results as one by one."""
    if (count := _processes(problems, settings)) <= 1:
        return {label: fit(problem, settings) for label, problem in problems.items()}
    sampler_named(settings.sampler)  # imported once, for all the workers
    with ExitStack() as stack:
        tasks: dict[str, tuple[Problem, str, Run]] = {}
        for label, problem in problems.items():
            run = replace(stack.enter_context(prepared(problem, settings)), progress=False)
            is_twin = any(run.checkpoint == other.checkpoint for _, _, other in tasks.values())
            tasks[label] = problem, settings.sampler, replace(run, checkpoint=None) if is_twin else run
        pool = Processes(count, multiprocessing.get_context("fork"), _inherit, (tasks,))
        stack.callback(pool.shutdown, cancel_futures=True)
        futures = {label: pool.submit(_complete, label) for label in tasks}
        with progress_bar(settings.sampler, settings.progress, len(tasks), "fit") as bar:
            try:
                for future in as_completed(futures.values()):
                    future.result()
                    bar.update()
            except BrokenExecutor:
                raise InputError("A worker process died. COOLTRACK_THREADS=1 runs the fits one by one.") from None
        return {label: future.result() for label, future in futures.items()}
