"""The first fit compiles the likelihood, while another process compiles the tracks into the cache. Each is half."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import cache

import numba
from numba.core import event

from ...cores import threads
from .bodies import address_of_bodies
from .compilation import compile_for
from .likelihood import log_likelihood_of_many
from .records import COMPANION

_PREDICTING = "import gc, cooltrack_retrieval as ct; gc.disable(); ct.load_model().predict(5, 30)"
_PATIENCE = 60  # seconds


class _OtherProcess(event.Listener):
    """Starts when numba begins to compile. Should it fail, the tracks are compiled here when they are needed."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self._is_wanted = threads() > 1 and not address_of_bodies.cache_info().currsize and not hasattr(sys, "frozen")

    def on_start(self, _: event.Event) -> None:
        if self._is_wanted and sys.executable:
            self._is_wanted, nowhere = False, subprocess.DEVNULL
            # It must import what this process does, and nothing that merely lies in the working folder.
            command = [sys.executable, "-P", "-c", _PREDICTING]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
            with suppress(OSError):
                self.process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment)

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def compile_likelihood() -> None:
    """Or load it, if it was kept."""
    whole, row, rows = numba.types.int64, numba.types.float64[::1], numba.types.float64[:, ::1]
    companions, other = numba.from_dtype(COMPANION)[::1], _OtherProcess()
    try:
        with event.install_listener("numba:compile", other):
            compile_for(log_likelihood_of_many, (whole, whole, companions, row, rows, row, row, rows))
        if other.process:
            with suppress(subprocess.TimeoutExpired):
                other.process.wait(_PATIENCE)
    finally:
        if other.process:
            other.process.kill()
            other.process.wait()
