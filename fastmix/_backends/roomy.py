"""Kernels that lay out their own scratch, in a `room` that the call supplies: see `_kernels/room.py`."""

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from .._runtime.loading import cached_property
from .calls import CallableKernel, CallWriter

P = ParamSpec("P")
T = TypeVar("T")

# In words. It is enough for most small inputs, and is not touched until it is used.
FIRST_ROOM = 2**13


def kernel_with_room(function: Callable[Concatenate[Any, P], T]) -> Callable[P, T]:
    """Mark a kernel whose first parameter is `room`. If that is short, the kernel must return at once,
    with any value, and is called again with enough."""
    return cast(Callable[P, T], RoomyKernel(function))


def float64_kernel_with_room(function: Callable[Concatenate[Any, P], T]) -> Callable[P, T]:
    return cast(Callable[P, T], RoomyKernel(function, takes_float32=False))


class RoomyKernel(CallableKernel):
    @property
    def given_parameters(self) -> dict[str, Any]:
        return {name: annotation for name, annotation in self.parameters.items() if name != "room"}

    @cached_property
    def _checked_call(self) -> Callable[..., Any]:
        return RoomyCallWriter(self).function()


class RoomyCallWriter(CallWriter):
    kernel: RoomyKernel

    def parameters(self) -> dict[str, Any]:
        return self.kernel.given_parameters

    def write_call(self, plain_names: str) -> None:
        self.lines += [
            f"_run, _words = _compiled(_real.itemsize), {FIRST_ROOM}",
            "while True:",
            "    room = _np.empty(_words, _index)",
            f"    _value = _run({plain_names})",
            "    if (_words := room.item(0)) <= len(room): return _value",
        ]
