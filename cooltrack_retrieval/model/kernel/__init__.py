"""The compiled kernel. Its C++ sources are in this folder, and ``__init__.pyi`` lists what it offers.

pip builds it as a top-level module, so that Python finds it even when it imports this package from a clone.
"""

import hashlib
from enum import EnumMeta
from importlib import import_module
from pathlib import Path
from types import ModuleType

_REMEDY = "In a clone of cooltrack_retrieval, build it with: pip install ."


def _source_digest() -> str:
    """Return the same digest of the C++ sources as CMakeLists.txt computes."""
    sources = sorted(Path(__file__).parent.glob("*.[ch]pp"), key=lambda path: path.name)
    digests = (hashlib.sha256(path.read_bytes()).hexdigest() for path in sources)
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _load() -> ModuleType:
    """Return the fastest build that this processor can run."""
    try:
        portable = import_module("_cooltrack_kernel")
    except ModuleNotFoundError:
        raise ModuleNotFoundError(f"The compiled kernel is not installed. {_REMEDY}") from None
    if _source_digest() != portable.SOURCE_DIGEST:
        raise ModuleNotFoundError(f"The compiled kernel was built from other sources than these. {_REMEDY}")
    return import_module("_cooltrack_kernel_avx2") if portable.can_use_avx2() else portable


for _name, _value in vars(_load()).items():
    if not _name.startswith("_"):
        globals()[_name] = _value
    if isinstance(_value, EnumMeta):
        _value.__module__ = __name__  # so that a pickle opens on a processor that runs the other build
