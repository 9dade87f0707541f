"""What fastmix takes from Numba and llvmlite beyond their stable interfaces. An upgrade may break these.

`entries.py` also calls methods of the `context` that Numba hands to an intrinsic.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils as cgutils
from numba.core import serialize
from numba.core.compiler import CompileResult as CompileResult
from numba.core.compiler_lock import global_compiler_lock as global_compiler_lock
from numba.core.errors import TypingError as TypingError
from numba.core.registry import cpu_target


def host_machine() -> tuple[str, str, str]:
    """The triple, CPU and features that Numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()


def compiled_bare(function: Callable[[int], Any]) -> CompileResult:
    """For one address, with no C wrapper and no reference counting."""
    dispatcher = numba.njit((numba.uintp,), no_cfunc_wrapper=True, _nrt=False)(function)
    (compiled,) = dispatcher.overloads.values()
    return compiled


def as_bytes(result: CompileResult) -> bytes:
    return serialize.dumps(result._reduce())


def from_bytes(payload: bytes) -> CompileResult:
    return CompileResult._rebuild(cpu_target.target_context, *serialize.loads(payload))


def type_of_registered(function: Callable[..., Any]) -> Any:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(function)


def skip_early_optimization(context: Any) -> None:
    """Numba would simplify each function alone, and then again once they have been inlined."""
    context.active_code_library._optimize_functions = lambda module: None


def raise_from(context: Any, builder: ir.IRBuilder, kind: type[Exception], message: str) -> None:
    context.call_conv.return_user_exc(builder, kind, (message,))


# llvmlite plans to drop typed pointers.
def pointer_to(element: ir.Type) -> ir.Type:
    return element.as_pointer()


def pointee_of(pointer: ir.Type) -> ir.Type:
    return pointer.pointee
