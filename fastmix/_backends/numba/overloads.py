"""Let the user's own Numba functions call guarded kernels.

The kernel's code is written into the caller's, so there is no pointer that would stop it being cached.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from ..._dialect.kinds import ELEMENT_DTYPES, element_and_rank, is_array, is_optional, is_output, kinds_of
from ..calls import ArrayParameter
from ..guarded import GuardedKernel
from ..roomy import FIRST_ROOM
from .backend import NumbaBackend, checks_bounds
from .internals import TypingError, raise_from, type_of_registered
from .primitives import INT64

# Numba would hand the caller's `fastmath` down. Kernels count on NaN, infinity and the order of their sums.
_OWN_FLAGS = {"fastmath": False}


@functools.cache
def type_of(function: Callable[..., Any]) -> types.Type:
    """Make a function known to Numba, with the guarded kernels that it calls."""
    for value in map(function.__globals__.get, function.__code__.co_names):
        if isinstance(value, GuardedKernel):
            _overload(value)
    register_jitable(**_OWN_FLAGS)(function)
    return type_of_registered(function)


@functools.cache
def _overload(kernel: GuardedKernel) -> None:
    backend, refuse = NumbaBackend(checks_bounds()), _refusals_of(kernel)

    @overload(kernel, strict=False, jit_options=_OWN_FLAGS)
    def implement(*arguments: types.Type) -> Callable[..., float]:
        real_bytes = _checked_real_bytes(kernel, arguments)
        body = backend.entries(kernel, real_bytes).from_numba()

        def run(*arguments):  # type: ignore[no-untyped-def]
            status, value = FIRST_ROOM, 0.0
            while status > 0:
                status, value = body((*arguments, np.empty(status, np.int64)))
            refuse(status)
            return value

        run.__qualname__ = backend.symbol(kernel, real_bytes)
        return run


def _refusals_of(kernel: GuardedKernel) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        for code, message in kernel.refusals.items():
            with builder.if_then(builder.icmp_signed("==", values[0], INT64(code)), likely=False):
                raise_from(context, builder, ValueError, message)

    return intrinsic(lambda _, status: (types.void(types.int64), emit))


def _checked_real_bytes(kernel: GuardedKernel, arguments: tuple[types.Type, ...]) -> int:
    """The checks that a call from Python makes, but of types, and so once and for all."""
    real = None if 4 in kernel.real_sizes else "float64"
    for (name, annotation), given in zip(kernel.given_parameters.items(), arguments, strict=True):
        (kind,) = kinds_of(annotation)
        if not is_array(kind):
            if not isinstance(given, types.Integer):
                raise TypingError(f"{name} of {kernel.name} must be an integer, not {given}")
        elif not (given == types.none and is_optional(annotation)):
            given = given.type if isinstance(given, types.Optional) and is_optional(annotation) else given
            wanted = ArrayParameter(name, *element_and_rank(kind), False, is_output(annotation))
            if wanted.element == "real" and not real:
                real = "float32" if getattr(given, "dtype", None) == types.float32 else "float64"
            dtype = ELEMENT_DTYPES.get(wanted.element, real)
            if not _fits(given, wanted, dtype):
                raise TypingError(f"{wanted.fault(kernel, dtype)}, not {given}")
    return 4 if real == "float32" else 8


def _fits(given: Any, wanted: ArrayParameter, dtype: str | None) -> bool:
    if not isinstance(given, types.Array) or (wanted.is_output and not given.mutable):
        return False
    has_rank = given.ndim == wanted.rank or (given.ndim, wanted.rank) == (2, 3)
    return has_rank and given.layout == "C" and given.aligned and str(given.dtype) == dtype
