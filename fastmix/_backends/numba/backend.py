"""Compile kernels with Numba at first use."""

import functools
import hashlib
import os
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba

from ..._dialect.functions import Kernel
from ..._dialect.kinds import Target
from ..interface import Arithmetic, Unavailable
from ..sources import UNPACK_REMEDY, fingerprint, has_sources
from . import disk_cache
from .entries import EntryPoints
from .internals import CompileResult, as_bytes, compiled_bare, from_bytes, global_compiler_lock, host_machine

_PROBE = """
declare double @llvm.fmuladd.f64(double, double, double)
define double @probe(<64 x i32>* %p, double %x) {
    %v = load <64 x i32>, <64 x i32>* %p
    %w = add <64 x i32> %v, %v
    store <64 x i32> %w, <64 x i32>* %p
    %y = call double @llvm.fmuladd.f64(double %x, double %x, double %x)
    ret double %y
}
"""


def checks_bounds() -> bool:
    return os.environ.get("FASTMIX_BOUNDS_CHECK") == "1"


class NumbaBackend:
    """Kernels for Numba's compile target. With `checked`, a stray index raises IndexError."""

    name = "numba"

    def __init__(self, checked: bool) -> None:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise Unavailable("NUMBA_DISABLE_JIT is set", "unset NUMBA_DISABLE_JIT")
        if not has_sources():
            raise Unavailable("it compiles the kernels from their source", UNPACK_REMEDY)
        self.checked = checked
        self._machine = host_machine()
        self._loaded: dict[tuple[Kernel, int], Callable[..., Any]] = {}

    def describe(self) -> str:
        checks = ", bounds checks on" if self.checked else ""
        return f"Numba {numba.__version__}, {8 * self.target(8).vector_bytes}-bit vectors{checks}"

    @property
    def arithmetic(self) -> Arithmetic:
        return _arithmetic_of(*self._machine)

    def target(self, real_bytes: int) -> Target:
        byte_products = _byte_products_of(*self._machine) if real_bytes == 4 else "plain"
        return Target(real_bytes, self.arithmetic.vector_bytes, self.arithmetic.wide_vectors, byte_products)

    def load(self, kernel: Kernel, real_bytes: int) -> Callable[..., Any]:
        with global_compiler_lock:  # Threads that want the same kernel wait for the first.
            if self.fetch(kernel, real_bytes) is None:
                result = self.compile(kernel, real_bytes)
                disk_cache.keep(*self._cache_key(kernel, real_bytes), lambda: as_bytes(result))
                self._loaded[kernel, real_bytes] = _callable(result)
            return self._loaded[kernel, real_bytes]

    def fetch(self, kernel: Kernel, real_bytes: int) -> Callable[..., Any] | None:
        """As `load`, but None if it would have to be compiled."""
        with global_compiler_lock:
            is_loaded = (kernel, real_bytes) in self._loaded
            if not is_loaded and (
                result := disk_cache.fetch(*self._cache_key(kernel, real_bytes), from_bytes)
            ):
                self._loaded[kernel, real_bytes] = _callable(result)
            return self._loaded.get((kernel, real_bytes))

    def compile(self, kernel: Kernel, real_bytes: int) -> CompileResult:
        """Compile afresh. `.library.get_asm_str()` of the result is the assembly."""
        name = self.symbol(kernel, real_bytes)
        # Without a module's name, Numba would pickle the whole namespace into the cache.
        namespace = {"__name__": __name__, "body": self.entries(kernel, real_bytes).from_python()}
        exec(f"def {name}(address): return body(address)", namespace)
        return compiled_bare(namespace[name])

    def entries(self, kernel: Kernel, real_bytes: int) -> EntryPoints:
        return EntryPoints(kernel, self.target(real_bytes), self.checked)

    def symbol(self, kernel: Kernel, real_bytes: int) -> str:
        """Cached code from many processes meets in one symbol table, so a name must identify it."""
        return f"{kernel.name}_{_digest(self._cache_key(kernel, real_bytes))}"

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


def _callable(result: CompileResult) -> Callable[..., Any]:
    entry_point = result.entry_point
    return lambda *arguments: entry_point(id(arguments))


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@functools.cache
def _arithmetic_of(triple: str, cpu: str, features: str) -> Arithmetic:
    """Read off code that LLVM writes for the CPU."""
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features)
    assembly = machine.emit_assembly(llvm.parse_assembly(_PROBE))
    fuses = "fmadd" in assembly
    if "%zmm" in assembly:
        return Arithmetic(64, 4, fuses)
    if "%ymm" in assembly:
        return Arithmetic(32, 2, fuses)
    return Arithmetic(16, 4 if triple.startswith(("aarch64", "arm64")) else 2, fuses)


@functools.cache
def _byte_products_of(triple: str, cpu: str, features: str) -> str:
    """LLVM aborts on an instruction that the CPU lacks, so this goes only by features that are certain."""
    named, vector_bytes = features.split(","), _arithmetic_of(triple, cpu, features).vector_bytes
    if vector_bytes == 16:
        return "sdot" if "+dotprod" in named or cpu.startswith("apple-m") else "plain"
    if ("+avx512vnni" if vector_bytes == 64 else "+avxvnni") in named:
        return "vnni"
    return "halves" if vector_bytes == 32 or "+avx512bw" in named else "plain"
