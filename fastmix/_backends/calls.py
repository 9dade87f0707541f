"""The call from Python into compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from .._dialect.functions import Kernel
from .._dialect.kinds import (
    ELEMENT_DTYPES,
    element_and_rank,
    is_array,
    is_optional,
    is_output,
    is_record,
    kinds_of,
)
from .._runtime.loading import cached_property
from . import choice

_F = TypeVar("_F", bound=Callable[..., Any])

# NumPy's flags for C-contiguous and aligned, and for writable.
_PLAIN_LAYOUT, _WRITABLE = 0x101, 0x400


def kernel(function: _F) -> _F:
    """Mark a function that drivers call. It runs compiled, without the GIL."""
    return cast(_F, CallableKernel(function))


def float64_kernel(function: _F) -> _F:
    """Mark a kernel whose reals are always float64, which spares building it twice."""
    return cast(_F, CallableKernel(function, takes_float32=False))


class CallableKernel(Kernel):
    """Runs on the backend in force, and for the dtype that it is given.

    Compiled code trusts the dtype, rank and layout of its arrays, so they are checked here.
    Their lengths are the driver's duty.
    """

    def __init__(self, source: Callable[..., Any], takes_float32: bool = True, role: str = "kernel") -> None:
        super().__init__(source, takes_float32, role)
        self._compiled: dict[tuple[Any, int], Callable[..., Any]] = {}

    def compiled(self, real_bytes: int) -> Callable[..., Any]:
        """For the backend in force."""
        key = choice.current_backend(), real_bytes
        if (code := self._compiled.get(key)) is None:
            code = self._compiled[key] = choice.load(self, real_bytes, choice.current_backend)
        return code

    def __call__(self, *arguments: Any) -> Any:
        return self._checked_call(*arguments)

    @cached_property
    def _checked_call(self) -> Callable[..., Any]:
        return CallWriter(self).function()


class ArrayParameter(NamedTuple):
    name: str
    element: str
    rank: int
    may_be_none: bool
    is_output: bool

    def fault(self, kernel: Kernel, dtype: object) -> str:
        writable = ", writable" if self.is_output else ""
        return f"{self.name} of {kernel.name} must be a contiguous{writable} {self.rank}-D {dtype} array"


class CallWriter:
    """Writes a kernel's checks out as straight-line Python, since a small fit is mostly such calls."""

    def __init__(self, kernel: CallableKernel) -> None:
        self.kernel, self.lines, self.arrays = kernel, list[str](), list[ArrayParameter]()
        self.namespace: dict[str, Any] = {"_compiled": kernel.compiled}

    def function(self) -> Callable[..., Any]:
        import numpy as np  # The build imports this module where NumPy is absent.

        parameters = self.parameters()
        for name, annotation in parameters.items():
            self._unpack(name, annotation, may_be_none=False)
        self.write_checks()
        self.write_call(", ".join(name for name, _ in self.kernel.plain_parameters))
        names = {**ELEMENT_DTYPES, "single": "float32"}
        dtypes = {f"_{element}": np.dtype(name) for element, name in names.items()}
        empty = {dtype: [np.empty((0,) * rank, dtype) for rank in range(4)] for dtype in dtypes.values()}
        namespace = self.namespace | dtypes | {"_empty": empty, "_np": np}
        exec("\n    ".join([f"def call({', '.join(parameters)}):", *self.lines]), namespace)
        return cast(Callable[..., Any], namespace["call"])

    def parameters(self) -> dict[str, Any]:
        """Those that the caller passes."""
        return self.kernel.parameters

    def write_checks(self) -> None:
        if 4 in self.kernel.real_sizes:
            first = next(array for array in self.arrays if array.element == "real" and not array.may_be_none)
            self.lines.append(f"_real = _single if {first.name}.itemsize == 4 else _double")
        else:
            self.lines.append("_real = _double")
        for array in self.arrays:
            name, dtype, flags = array.name, f"_{array.element}", _PLAIN_LAYOUT | _WRITABLE * array.is_output
            if array.may_be_none:
                self.lines.append(f"if {name} is None: {name} = _empty[{dtype}][{array.rank}]")
            layout = f"{name}.ndim == {array.rank} and {name}.flags.num & {flags} == {flags}"
            is_unsound = f"not (({name}.dtype is {dtype} or {name}.dtype == {dtype}) and {layout})"
            fault = f"TypeError(f'{array.fault(self.kernel, '{' + dtype + '}')}')"
            self.lines.append(f"{'elif' if array.may_be_none else 'if'} {is_unsound}: raise {fault}")

    def write_call(self, plain_names: str) -> None:
        self.lines.append(f"return _compiled(_real.itemsize)({plain_names})")

    def _unpack(self, name: str, annotation: Any, may_be_none: bool) -> None:
        """Give a record's fields the names that `flatten` does. An absent record has absent fields."""
        (kind,), may_be_none = kinds_of(annotation), may_be_none or is_optional(annotation)
        if is_record(kind):
            fields = {f"{name}__{field}": inner for field, inner in kind.__annotations__.items()}
            absent = tuple(inner() if inner in (int, float, bool) else None for inner in fields.values())
            self.lines.append(f"{', '.join(fields)}, = {name}" + f" or {absent}" * may_be_none)
            for field, inner in fields.items():
                self._unpack(field, inner, may_be_none)
        elif is_array(kind):
            self.arrays.append(
                ArrayParameter(name, *element_and_rank(kind), may_be_none, is_output(annotation))
            )
