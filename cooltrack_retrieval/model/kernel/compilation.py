"""How kernel functions are compiled, cached and spread over cores."""

import hashlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import codegen, compiler

from ...cores import on_threads
from .caching import KernelCache

# NaN and infinity keep their meaning, and sums keep their order. Without reference counting,
# handing an array to a function is free.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp"}, "_nrt": False, "no_rewrites": True}
_njit: Callable[..., Callable] = numba.njit  # its stubs omit the options above
_SHARED_WITH_KERNEL = ("burning.py", "formation.py", "irradiation.py")
_COST_OF_A_PART, _FEWEST_PARTS, _MOST_PARTS = 500, 6, 256
Function = TypeVar("Function", bound=Callable[..., object])


def _source_digest() -> str:
    forward = Path(__file__).parents[1]
    sources = [*sorted(forward.glob("kernel/*.py")), *(forward / name for name in _SHARED_WITH_KERNEL)]
    sources.append(forward.parent / "units.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_DIGEST = _source_digest()


class _Fragment(codegen.JITCodeLibrary):
    """A helper's code, which is optimised and turned into machine code only as part of an entry point.

    numba would do both for each helper, and again for each of its callers. That took half of the first run's wait.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # numba needs its variables to exist, so it gets a copy whose functions are said to be elsewhere.
        code = self._final_module
        self._final_module = code.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._final_module = code


class _HelperCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[object]:
        self.state.library = _Fragment(self.state.targetctx.codegen(), "helper")
        return super().define_pipelines()


_OF_A_HELPER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _HelperCompiler}


def helper(function: Function) -> Function:
    """Compile a function that only the kernel calls."""
    return _njit(**_OF_A_HELPER)(function)


def inlined(function: Function) -> Function:
    """Compile a helper that is worth copying into its callers."""
    return _njit(forceinline=True, **_OF_A_HELPER)(function)


def entry_point(function: Function, **options: bool) -> Function:
    """Compile a function that Python calls, and keep it on disk if any cache folder can be written."""
    # numba's cache watches one file only, and would serve stale code after a change to a helper's.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = _njit(**{"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS, **options})(function)
    vars(compiled)["_cache"] = KernelCache(function)  # numba has no option for a cache of one's own
    return cast(Function, compiled)


def compile_for(function: Callable[..., None], arguments: tuple[numba.types.Type, ...]) -> None:
    """Compile an entry point for arguments of these types, or load it."""
    cast(numba.core.registry.CPUDispatcher, function).compile(arguments)


def code_address(function: Callable[..., None], arguments: tuple[numba.types.Type, ...]) -> int:
    """Where an entry point's machine code is, for `intrinsics.call_at`. Other entry points then need no copy of it."""
    compile_for(function, arguments)
    compiled = vars(function)["overloads"][arguments]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def in_parallel(kernel: Callable[..., None], size: int, *arguments: object, cost: float = 1.0) -> None:
    """Call ``kernel(first, last, *arguments)`` over ``size`` points, on several cores if they are worth it.

    ``cost`` is that of a point, against one body in a few bands.
    """
    count = min(int(size * cost / _COST_OF_A_PART), _MOST_PARTS)
    if count < _FEWEST_PARTS:
        kernel(0, size, *arguments)
        return
    ends = [size * part // count for part in range(count + 1)]
    on_threads(lambda part: kernel(*part, *arguments), list(pairwise(ends)))
