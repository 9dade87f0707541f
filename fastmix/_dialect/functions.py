"""The objects that the dialect's decorators make."""

import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from .._runtime.loading import cached_property
from .kinds import Kind, flatten, kinds_of


class TargetConstant(NamedTuple):
    """A name whose value is known only when a kernel is compiled."""

    name: str


def refusal_code(message: str) -> int:
    """The negative status by which compiled code names the message of a `require` that failed."""
    return -1 - zlib.crc32(message.encode())


class Function:
    """A dialect function. Its role is "kernel", "guarded", "helper", "inline" or "primitive"."""

    def __init__(self, source: Callable[..., Any], role: str) -> None:
        self.source, self.role, self.name = source, role, source.__name__
        functools.update_wrapper(self, source)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        code = self.source.__code__
        return {name: self.source.__annotations__.get(name) for name in code.co_varnames[: code.co_argcount]}

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} can be called only from a kernel")


class Kernel(Function):
    """A function that is compiled by itself, and so has one kind for each parameter."""

    def __init__(self, source: Callable[..., Any], takes_float32: bool = True, role: str = "kernel") -> None:
        super().__init__(source, role)
        self._takes_float32 = takes_float32

    @cached_property
    def kinds(self) -> tuple[Kind, ...]:
        for name, annotation in self.parameters.items():
            if len(kinds_of(annotation)) != 1:
                raise TypeError(f"{name} of kernel {self.name} needs one dialect type")
        return tuple(kinds_of(annotation)[0] for annotation in self.parameters.values())

    @cached_property
    def plain_parameters(self) -> list[tuple[str, Kind]]:
        """The names and kinds that compiled code takes: records come field by field."""
        pairs = zip(self.parameters, self.kinds, strict=True)
        return [plain for name, kind in pairs for plain in flatten(name, kind)]

    @cached_property
    def real_sizes(self) -> tuple[int, ...]:
        """The sizes of real, in bytes, that the kernel is compiled for."""
        has_reals = any(kind.startswith("real") for _, kind in self.plain_parameters)
        return (4, 8) if has_reals and self._takes_float32 else (8,)
