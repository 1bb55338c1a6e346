"""Numba, arranged so that the first start is shorter and a damaged cache mends itself.

This builds on Numba's internals, so `dsp.jit` uses it only with versions that it was tried with.
"""

# mypy: allow-subclassing-any

import gc
import operator
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from types import ModuleType, SimpleNamespace
from typing import Any

from numba.core import caching, codegen, compiler, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.abstract import Number
from numba.core.types.containers import BaseTuple
from numba.core.types.misc import unliteral
from numba.core.types.scalars import Boolean

_DEFAULT_FLAGS = compiler.Flags().values()
_SCALARS = Number, Boolean, BaseTuple
# Numba's passes for closures, `with`, inlining and fusing array expressions. No kernel has those.
_UNNEEDED = {
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables"),
    *("NopythonRewrites", "DeadBranchPrune", "FindLiterallyCalls", "LiteralUnroll"),
}
_SIGNATURES: dict[tuple[Any, ...], Any] = {}


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code would crash the process, so it must never be loaded."""

    def reduce(self, result: Any) -> tuple[bytes, int]:
        data = serialize.dumps(super().reduce(result))
        return data, zlib.crc32(data)

    def rebuild(self, context: Any, payload: tuple[bytes, int]) -> Any:
        data, checksum = payload
        if zlib.crc32(data) != checksum:
            raise ValueError("the cached kernel is damaged")
        return super().rebuild(context, pickle.loads(data))


class _Cache(caching.FunctionCache):
    """What cannot be read, as after a power cut, is compiled again."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # A full disk, or a damaged index that cannot be replaced.
            super().save_overload(signature, result)


class _Flags(compiler.Flags):
    """Numba compares flags at every operation that it types, and compiles its own functions,
    such as `min`, again for each set of them."""

    def values(self) -> dict[str, Any]:
        return {**_DEFAULT_FLAGS, **self._values}

    def copy(self) -> "_Flags":
        """Callees see this copy. How their caller is called is nothing to them."""
        flags = _Flags(self)
        flags.no_cpython_wrapper = True
        return flags


class _Arithmetic:
    """Remembers the type of each operation on numbers, which Numba would search for every time."""

    def __init__(self, search: Callable[..., Any]) -> None:
        self._search = search

    def __call__(self, function: Any, arguments: Any, keywords: Any) -> Any:
        operation = getattr(function, "typing_key", function)
        indexes = operation in (operator.getitem, operator.setitem)
        plain = getattr(operation, "__module__", None) in ("_operator", "math") and not keywords
        if not (plain and all(isinstance(kind, _SCALARS) for kind in arguments[indexes:])):
            return self._search(function, arguments, keywords)
        if (key := (function, *arguments)) not in _SIGNATURES:
            _SIGNATURES[key] = self._search(function, arguments, keywords)
        return _SIGNATURES[key]


class _Library(codegen.JITCodeLibrary):
    """Optimised once, as a whole. Numba would first go over each function by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _LinkOnly(_Library):
    """Code that only runs as part of its callers, which optimise it and make its machine code."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Pipeline(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.flags = _Flags(state.flags)
        kind = _LinkOnly if state.flags.no_cpython_wrapper else _Library
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNNEEDED]
        pipeline.finalize()
        return [pipeline]


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Otherwise each constant that is passed makes a version of its own.
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


class Kernel(CPUDispatcher):
    """Compiled in full, and cached, only if Python calls it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True, "_nrt": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)
        with suppress(RuntimeError):  # Nowhere to write: compile at every start instead.
            self._cache = _Cache(function)

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, signature: Any) -> Any:
        self.targetoptions["_nrt"] = self._makes_arrays
        collecting = gc.isenabled()
        gc.disable()  # Compiling makes millions of objects that stay.
        context = self.typingctx
        context.resolve_function_type = _Arithmetic(context.resolve_function_type)
        try:
            return super().compile(signature)
        finally:
            del context.resolve_function_type
            if collecting:
                gc.enable()

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    @cached_property
    def _callee(self) -> _Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True, "_nrt": self._makes_arrays}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_Pipeline)

    @cached_property
    def _makes_arrays(self) -> bool:
        """If not, it need count no references, and is quicker to compile and to run."""
        named = {"empty", "zeros", "full", "copy"}.intersection(self.py_func.__code__.co_names)
        returned = "array" in str(self.py_func.__annotations__.get("return", "array")).lower()
        return bool(named) or returned or any(kernel._makes_arrays for kernel in self._called())

    def _called(self) -> Iterator["Kernel"]:
        names, scope = self.py_func.__code__.co_names, self.py_func.__globals__
        for value in map(scope.get, names):
            inside = map(vars(value).get, names) if isinstance(value, ModuleType) else [value]
            yield from (kernel for kernel in inside if isinstance(kernel, Kernel))
