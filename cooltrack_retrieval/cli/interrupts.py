"""Makes Ctrl-C end a command in one line, wherever it lands."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_RETRY_SECONDS = 0.02


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """After a Ctrl-C the block ends in `KeyboardInterrupt`, whatever a library has made of it."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[int] = []
    retries: list[threading.Timer] = []

    def retry() -> None:
        retries.append(threading.Timer(_RETRY_SECONDS, signal.raise_signal, [signal.SIGINT]))
        retries[-1].start()

    def interrupt(number: int, frame: FrameType | None) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    def dropped(report: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in a finaliser, so the Ctrl-C is sent again."""
        if not pressed:
            usual_hook(report)
        elif issubclass(report.exc_type, KeyboardInterrupt):
            retry()

    usual_hook, sys.unraisablehook = sys.unraisablehook, dropped
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if not pressed:
            raise
    finally:
        for timer in retries:
            timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
    if pressed:
        raise KeyboardInterrupt
