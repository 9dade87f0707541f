"""Kernels that take the user's own arrays, and so check their lengths and values themselves.

A guarded kernel's last parameter is `room`, memory to take its scratch from, which the call supplies. It
returns a status and a float. The status is 0 when it is done, the words of room that it needs if it was
given too few, or the code of a `require` that failed. The call returns the float alone.

A stack may be given as a matrix, whose rows then count as matrices of one row.
"""

from collections.abc import Callable
from typing import Any, NoReturn

from .._dialect.functions import refusal_code
from .._runtime.loading import cached_property
from .roomy import FIRST_ROOM, RoomyCallWriter, RoomyKernel


def guarded_kernel(function: Callable[..., tuple[int, float]]) -> "GuardedKernel":
    """Mark a kernel that is safe to call with any arrays, from Python or from Numba."""
    return GuardedKernel(function, role="guarded")


def guarded_float64_kernel(function: Callable[..., tuple[int, float]]) -> "GuardedKernel":
    return GuardedKernel(function, takes_float32=False, role="guarded")


class GuardedKernel(RoomyKernel):
    @cached_property
    def refusals(self) -> dict[int, str]:
        """The message for each code. It is among the constants or globals that the kernel names."""
        code = self.source.__code__
        named = (*code.co_consts, *map(self.source.__globals__.get, code.co_names))
        return {refusal_code(text): text for text in named if isinstance(text, str)}

    @cached_property
    def _checked_call(self) -> Callable[..., Any]:
        return _GuardedCallWriter(self).function()

    def refuse(self, status: int, given: dict[str, Any]) -> NoReturn:
        shapes = {name: getattr(value, "shape", ()) for name, value in given.items()}
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape not in ((), (0,)))
        raise ValueError(f"{self.refusals[status]}. {self.name} was given {listed}")

    def refuse_other_than_arrays(self, given: dict[str, Any]) -> NoReturn:
        name = next(name for name, value in given.items() if not hasattr(getattr(value, "flags", 0), "num"))
        kind = type(given[name]).__name__
        raise TypeError(f"{name} of {self.name} must be a NumPy array, not {kind}") from None


class _GuardedCallWriter(RoomyCallWriter):
    kernel: GuardedKernel

    def write_checks(self) -> None:
        for name in (array.name for array in self.arrays if array.rank == 3 and not array.may_be_none):
            self.lines.append(f"if {name}.ndim == 2: {name} = {name}[:, None]")
        super().write_checks()
        self.lines[:] = ["try:", *(f"    {line}" for line in self.lines), "except AttributeError:"]
        self.lines.append(f"    _kernel.refuse_other_than_arrays({self._arrays_by_name})")

    def write_call(self, plain_names: str) -> None:
        self.namespace["_kernel"] = self.kernel
        for name in (name for name, annotation in self.parameters().items() if annotation is int):
            fault = f"{name} of {self.kernel.name} must be an integer, not {{{name}!r}}"
            self.lines.append(f"if not isinstance({name}, int | _np.integer): raise TypeError(f'{fault}')")
        self.lines += [
            f"_run, _status = _compiled(_real.itemsize), {FIRST_ROOM}",
            "while _status > 0:",
            "    room = _np.empty(_status, _index)",
            f"    _status, _value = _run({plain_names})",
            f"if _status: _kernel.refuse(_status, {self._arrays_by_name})",
            "return _value",
        ]

    @property
    def _arrays_by_name(self) -> str:
        return f"dict({', '.join(f'{array.name}={array.name}' for array in self.arrays)})"
