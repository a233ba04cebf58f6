"""Draws the figures of ``cooltrack fit``, on two cores if possible, since they take longer than the fit."""

from multiprocessing import get_context
from pathlib import Path

from ..cores import ProcessPool, cores_to_fork_on, start_worker
from ..plots.posterior import save_all, save_corner, save_others
from ..results.result import Result


def draw_fit(result: Result, folder: Path) -> None:
    """Save a fit's figures. A second process draws the corner plot, which takes as long as the others together."""
    if cores_to_fork_on() == 1:
        save_all(result, folder)
        return
    with ProcessPool(1, get_context("fork"), start_worker) as pool:
        corner = pool.submit(save_corner, result, folder)
        save_others(result, folder)
        corner.result()
