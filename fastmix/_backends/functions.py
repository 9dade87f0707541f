"""The objects that the dialect's decorators make, and the call from Python into compiled code."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from . import choice
from .kinds import ELEMENT_DTYPES, Kind, element_and_rank, flatten, is_array, is_record, kinds_of


class TargetConstant(NamedTuple):
    """A name whose value is known only when a kernel is compiled."""

    name: str


class Function:
    """A dialect function. Its role is "kernel", "helper", "inline" or "primitive"."""

    def __init__(self, source: Callable[..., Any], role: str) -> None:
        self.source, self.role, self.name = source, role, source.__name__
        functools.update_wrapper(self, source)

    @functools.cached_property
    def parameters(self) -> dict[str, Any]:
        code = self.source.__code__
        return {
            name: self.source.__annotations__.get(name)
            for name in code.co_varnames[: code.co_argcount]
        }

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} can be called only from a kernel")


class Kernel(Function):
    """A dialect function that Python can call, on the backend in force and the dtype it is given.

    Compiled code trusts the dtype, rank and layout of its arrays, so they are checked here.
    Their lengths are the driver's duty.
    """

    def __init__(self, source: Callable[..., Any], role: str) -> None:
        super().__init__(source, role)
        self._compiled: dict[tuple[Any, int], Callable[..., Any]] = {}

    @functools.cached_property
    def kinds(self) -> tuple[Kind, ...]:
        for name, annotation in self.parameters.items():
            if len(kinds_of(annotation)) != 1:
                raise TypeError(f"{name} of kernel {self.name} needs one dialect type")
        return tuple(kinds_of(annotation)[0] for annotation in self.parameters.values())

    @functools.cached_property
    def flat_parameters(self) -> list[tuple[str, Kind]]:
        pairs = zip(self.parameters, self.kinds, strict=True)
        return [plain for name, kind in pairs for plain in flatten(name, kind)]

    @functools.cached_property
    def real_sizes(self) -> tuple[int, ...]:
        """The sizes of real, in bytes, that the kernel is compiled for."""
        return (8,) if self._first_real is None else (4, 8)

    @functools.cached_property
    def _first_real(self) -> int | None:
        kinds = [kind for _, kind in self.flat_parameters]
        return next((i for i, kind in enumerate(kinds) if kind.startswith("real")), None)

    @functools.cached_property
    def _has_records(self) -> bool:
        return any(is_record(kind) for kind in self.kinds)

    @functools.cached_property
    def _array_layouts(self) -> dict[int, list[tuple[int, Any, int]]]:
        """For each size of real: the position, dtype and rank of every array parameter."""
        import numpy as np  # The build imports this module where NumPy is absent.

        arrays = [
            (i, *element_and_rank(kind))
            for i, (_, kind) in enumerate(self.flat_parameters)
            if is_array(kind)
        ]
        return {
            size: [
                (i, np.dtype(ELEMENT_DTYPES.get(element, f"f{size}")), rank)
                for i, element, rank in arrays
            ]
            for size in (4, 8)
        }

    def compiled(self, backend: choice.Backend, real_bytes: int) -> Callable[..., Any]:
        if (backend, real_bytes) not in self._compiled:
            self._compiled[backend, real_bytes] = backend.load(self, real_bytes)
        return self._compiled[backend, real_bytes]

    def __call__(self, *arguments: Any) -> Any:
        if self._has_records:
            arguments = tuple(_fields(arguments))
        if len(arguments) != len(self.flat_parameters):
            raise TypeError(
                f"{self.name} takes {len(self.flat_parameters)} values, not {len(arguments)}"
            )
        single = self._first_real is not None and arguments[self._first_real].itemsize == 4
        real_bytes = 4 if single else 8
        for position, dtype, rank in self._array_layouts[real_bytes]:
            array = arguments[position]
            flags = array.flags
            if (
                array.dtype != dtype
                or array.ndim != rank
                or not (flags.c_contiguous and flags.aligned)
            ):
                name = self.flat_parameters[position][0]
                raise TypeError(
                    f"{name} of {self.name} must be a contiguous {rank}-D {dtype} array"
                )
        return self.compiled(choice.current_backend(), real_bytes)(*arguments)


def _fields(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, tuple):
            yield from _fields(value)
        else:
            yield value
