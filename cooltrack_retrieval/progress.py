"""Progress bars, always on stderr."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(label: str, shown: bool, total: int | None = None, unit: str = "it") -> "tqdm":
    """Return a tqdm bar, which is hidden unless ``shown``. It updates rarely when stderr is a log file."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 10.0
    return tqdm(desc=label, total=total, unit=unit, disable=not shown, file=sys.stderr, mininterval=interval)
