"""Compile kernels with Numba at first use."""

import functools
import hashlib
import os
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ..._dialect.functions import Kernel
from ..._dialect.kinds import ELEMENT_DTYPES, Kind, Target, element_and_rank, is_array
from ..._dialect.lowering import Program
from ..interface import Unavailable
from ..sources import UNPACK_REMEDY, fingerprint, has_sources
from . import disk_cache
from .primitives import INT64
from .routines import write_routines

_SCALARS = {"int": types.int64, "float": types.float64, "bool": types.boolean, "none": types.void}


class NumbaBackend:
    """Kernels for Numba's compile target. With `checked`, a stray index raises IndexError."""

    name = "numba"

    def __init__(self, checked: bool) -> None:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise Unavailable("NUMBA_DISABLE_JIT is set", "unset NUMBA_DISABLE_JIT")
        if not has_sources():
            raise Unavailable("it compiles the kernels from their source", UNPACK_REMEDY)
        self.checked = checked
        self._machine = cpu_target.target_context.codegen().magic_tuple()
        self._loaded: dict[tuple[Kernel, int], Callable[..., Any]] = {}

    def describe(self) -> str:
        checks = ", bounds checks on" if self.checked else ""
        return f"Numba {numba.__version__}, {8 * self.target(8).vector_bytes}-bit vectors{checks}"

    def target(self, real_bytes: int) -> Target:
        return Target(real_bytes, *_registers(*self._machine))

    def load(self, kernel: Kernel, real_bytes: int) -> Callable[..., Any]:
        with global_compiler_lock:  # Threads that want the same kernel wait for the first.
            if (kernel, real_bytes) not in self._loaded:
                self._loaded[kernel, real_bytes] = self._fetch_or_compile(kernel, real_bytes).entry_point
            return self._loaded[kernel, real_bytes]

    def compile(self, kernel: Kernel, real_bytes: int) -> CompileResult:
        """Compile afresh. `.library.get_asm_str()` of the result is the assembly."""
        program = Program(self.target(real_bytes))
        entry = program.routine(kernel, kernel.kinds)
        result, *parameters = (
            _numba_type(kind, real_bytes) for kind in (entry.result, *entry.parameters.values())
        )

        def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
            functions = write_routines(builder.module, program, self.checked)
            fields = zip(parameters, cgutils.unpack_tuple(builder, values[0]), strict=True)
            arguments = [_plain(context, builder, numba_type, value) for numba_type, value in fields]
            fault = cgutils.alloca_once_value(builder, INT64(0))
            returned = builder.call(functions[entry.name], [*arguments, fault])
            for number, name in enumerate(functions if self.checked else (), start=1):
                with builder.if_then(builder.icmp_signed("==", builder.load(fault), INT64(number))):
                    context.call_conv.return_user_exc(builder, IndexError, (f"out of bounds in {name}",))
            if isinstance(entry.result, tuple):
                return context.make_tuple(builder, result, cgutils.unpack_tuple(builder, returned))
            return None if entry.result == "none" else returned

        # Cached code from many processes meets in one symbol table, so a name must identify it.
        name = f"{kernel.name}_{_digest(self._cache_key(kernel, real_bytes))}"
        names = ", ".join(entry.parameters)
        # Without a module's name, Numba would pickle the whole namespace into the cache.
        namespace = {"__name__": __name__, "body": intrinsic(lambda _, packed: (result(packed), emit))}
        exec(f"def {name}({names}): return body(({names},))", namespace)
        dispatcher = numba.njit(result(*parameters), nogil=True, no_cfunc_wrapper=True, _nrt=False)(
            namespace[name]
        )
        (compiled,) = dispatcher.overloads.values()
        return compiled

    def _cache_key(self, kernel: Kernel, real_bytes: int) -> tuple[str, str]:
        """The slot that the kernel is kept in, and the version of its source."""
        build = (
            numba.__version__,
            llvm.llvm_version_info,
            self._machine,
            os.environ.get("NUMBA_OPT"),
            self.checked,
        )
        slot = f"{kernel.source.__module__}.{kernel.name}-f{8 * real_bytes}-{_digest(build)}"
        return slot, fingerprint(kernel.source.__code__.co_filename)

    def _fetch_or_compile(self, kernel: Kernel, real_bytes: int) -> CompileResult:
        key = self._cache_key(kernel, real_bytes)
        result = disk_cache.fetch(*key, _revive)
        if result is None:
            result = self.compile(kernel, real_bytes)
            disk_cache.keep(*key, lambda: serialize.dumps(result._reduce()))
        return result


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _revive(payload: bytes) -> CompileResult:
    return CompileResult._rebuild(cpu_target.target_context, *serialize.loads(payload))


@functools.cache
def _registers(triple: str, cpu: str, features: str) -> tuple[int, int]:
    """Bytes per register and registers per Wide, read off code that LLVM writes for the CPU."""
    source = "define void @f(<64 x i32>* %p) { %v = load <64 x i32>, <64 x i32>* %p\n"
    source += "%w = add <64 x i32> %v, %v\nstore <64 x i32> %w, <64 x i32>* %p\nret void }"
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features)
    assembly = machine.emit_assembly(llvm.parse_assembly(source))
    if "%zmm" in assembly:
        return 64, 4
    if "%ymm" in assembly:
        return 32, 2
    return 16, 4 if triple.startswith(("aarch64", "arm64")) else 2


def _numba_type(kind: Kind, real_bytes: int) -> types.Type:
    if isinstance(kind, tuple):
        return types.Tuple([_numba_type(item, real_bytes) for item in kind])
    if not is_array(kind):
        return _SCALARS[kind]
    element, rank = element_and_rank(kind)
    return types.Array(numba.from_dtype(np.dtype(ELEMENT_DTYPES.get(element, f"f{real_bytes}"))), rank, "C")


def _plain(context: Any, builder: ir.IRBuilder, numba_type: types.Type, value: Any) -> Any:
    """An argument as routines take it: of an array, only the address and the shape."""
    if not isinstance(numba_type, types.Array):
        return value
    array = context.make_array(numba_type)(context, builder, value)
    return cgutils.make_anonymous_struct(builder, [array.data, *cgutils.unpack_tuple(builder, array.shape)])
