"""The objects that the dialect's decorators make, and the call from Python into compiled code."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .._runtime.loading import cached_property
from . import choice
from .kinds import ELEMENT_DTYPES, Kind, element_and_rank, fields_of, flatten, is_array, is_record, kinds_of


class TargetConstant(NamedTuple):
    """A name whose value is known only when a kernel is compiled."""

    name: str


class Function:
    """A dialect function. Its role is "kernel", "helper", "inline" or "primitive"."""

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
    """A dialect function that Python can call, on the backend in force and the dtype it is given.

    Compiled code trusts the dtype, rank and layout of its arrays, so they are checked here.
    Their lengths are the driver's duty.
    """

    def __init__(self, source: Callable[..., Any], role: str, takes_float32: bool = True) -> None:
        super().__init__(source, role)
        self._takes_float32 = takes_float32
        self._compiled: dict[tuple[Any, int], Callable[..., Any]] = {}

    @cached_property
    def kinds(self) -> tuple[Kind, ...]:
        for name, annotation in self.parameters.items():
            if len(kinds_of(annotation)) != 1:
                raise TypeError(f"{name} of kernel {self.name} needs one dialect type")
        return tuple(kinds_of(annotation)[0] for annotation in self.parameters.values())

    @cached_property
    def real_sizes(self) -> tuple[int, ...]:
        """The sizes of real, in bytes, that the kernel is compiled for."""
        has_reals = any(kind.startswith("real") for _, kind in self._flat)
        return (4, 8) if has_reals and self._takes_float32 else (8,)

    def compiled(self, real_bytes: int) -> Callable[..., Any]:
        """For the backend in force."""
        key = choice.current_backend(), real_bytes
        if key not in self._compiled:
            self._compiled[key] = choice.load(self, real_bytes)
        return self._compiled[key]

    def __call__(self, *arguments: Any) -> Any:
        return self._checked_call(*arguments)

    @cached_property
    def _flat(self) -> list[tuple[str, Kind]]:
        pairs = zip(self.parameters, self.kinds, strict=True)
        return [plain for name, kind in pairs for plain in flatten(name, kind)]

    @cached_property
    def _checked_call(self) -> Callable[..., Any]:
        """Written out as straight-line code, since a small fit is mostly such calls."""
        import numpy as np  # The build imports this module where NumPy is absent.

        arrays = [(name, *element_and_rank(kind)) for name, kind in self._flat if is_array(kind)]
        first_real = next((name for name, element, _ in arrays if element == "real"), None)
        lines = [
            f"{', '.join(map(_pattern, self.parameters, self.kinds))}, = arguments",
            f"_real = _single if {first_real}.itemsize == 4 else _double"
            if 4 in self.real_sizes
            else "_real = _double",
        ]
        for name, element, rank in arrays:
            # 257 is NumPy's flags for C-contiguous and aligned.
            sound = f"{name}.dtype == _{element} and {name}.ndim == {rank} and {name}.flags.num & 257 == 257"
            fault = f"{name} of {self.name} must be a contiguous {rank}-D {{_{element}}} array"
            lines.append(f"if not ({sound}): raise TypeError(f'{fault}')")
        lines.append(f"return _compiled(_real.itemsize)({', '.join(name for name, _ in self._flat)})")
        namespace: dict[str, Any] = {
            f"_{element}": np.dtype(name) for element, name in ELEMENT_DTYPES.items()
        }
        namespace |= {"_single": np.dtype(np.float32), "_compiled": self.compiled}
        exec("\n    ".join(["def call(*arguments):", *lines]), namespace)
        return namespace["call"]


def _pattern(name: str, kind: Kind) -> str:
    """An assignment target that unpacks a record into the names that `flatten` gives."""
    if not is_record(kind):
        return name
    return f"({', '.join(_pattern(f'{name}__{field}', inner) for field, inner in fields_of(kind).items())},)"
