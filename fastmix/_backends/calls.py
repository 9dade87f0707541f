"""The call from Python into compiled code."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from .._dialect.functions import Kernel
from .._dialect.kinds import ELEMENT_DTYPES, element_and_rank, is_array, is_optional, is_record, kinds_of
from .._runtime.loading import cached_property
from . import choice

_F = TypeVar("_F", bound=Callable[..., Any])

# NumPy's flags for C-contiguous and aligned.
_PLAIN_LAYOUT = 0x101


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

    def __init__(self, source: Callable[..., Any], takes_float32: bool = True) -> None:
        super().__init__(source, takes_float32)
        self._compiled: dict[tuple[Any, int], Callable[..., Any]] = {}

    def compiled(self, real_bytes: int) -> Callable[..., Any]:
        """For the backend in force."""
        key = choice.current_backend(), real_bytes
        if key not in self._compiled:
            self._compiled[key] = choice.load(self, real_bytes)
        return self._compiled[key]

    def __call__(self, *arguments: Any) -> Any:
        return self._checked_call(*arguments)

    @cached_property
    def _checked_call(self) -> Callable[..., Any]:
        return _CallWriter(self).function()


class _CallWriter:
    """Writes a kernel's checks out as straight-line Python, since a small fit is mostly such calls."""

    def __init__(self, kernel: CallableKernel) -> None:
        self._kernel, self._lines = kernel, list[str]()
        # Each array's name, element and rank, and whether it may be None.
        self._arrays: list[tuple[str, str, int, bool]] = []

    def function(self) -> Callable[..., Any]:
        import numpy as np  # The build imports this module where NumPy is absent.

        kernel = self._kernel
        for name, annotation in kernel.parameters.items():
            self._unpack(name, annotation, may_be_none=False)
        self._choose_real()
        for array in self._arrays:
            self._check(*array)
        plain_names = ", ".join(name for name, _ in kernel.plain_parameters)
        self._lines.append(f"return _compiled(_real.itemsize)({plain_names})")
        dtypes = {f"_{element}": np.dtype(name) for element, name in ELEMENT_DTYPES.items()}
        namespace: dict[str, Any] = dtypes | {"_single": np.dtype(np.float32)}
        empty = {dtype: [np.empty((0,) * rank, dtype) for rank in range(4)] for dtype in namespace.values()}
        namespace |= {"_empty": empty, "_compiled": kernel.compiled}
        exec("\n    ".join([f"def call({', '.join(kernel.parameters)}):", *self._lines]), namespace)
        return namespace["call"]

    def _unpack(self, name: str, annotation: Any, may_be_none: bool) -> None:
        """Give a record's fields the names that `flatten` does. An absent record has absent fields."""
        (kind,), may_be_none = kinds_of(annotation), may_be_none or is_optional(annotation)
        if is_record(kind):
            fields = {f"{name}__{field}": inner for field, inner in kind.__annotations__.items()}
            absent = tuple(inner() if inner in (int, float, bool) else None for inner in fields.values())
            self._lines.append(f"{', '.join(fields)}, = {name}" + f" or {absent}" * may_be_none)
            for field, inner in fields.items():
                self._unpack(field, inner, may_be_none)
        elif is_array(kind):
            self._arrays.append((name, *element_and_rank(kind), may_be_none))

    def _choose_real(self) -> None:
        if 4 not in self._kernel.real_sizes:
            return self._lines.append("_real = _double")
        first = next(
            name for name, element, _, optional in self._arrays if element == "real" and not optional
        )
        self._lines.append(f"_real = _single if {first}.itemsize == 4 else _double")

    def _check(self, name: str, element: str, rank: int, may_be_none: bool) -> None:
        layout = f"{name}.flags.num & {_PLAIN_LAYOUT} == {_PLAIN_LAYOUT}"
        sound = f"{name}.dtype == _{element} and {name}.ndim == {rank} and {layout}"
        fault = f"{name} of {self._kernel.name} must be a contiguous {rank}-D {{_{element}}} array"
        if may_be_none:
            self._lines.append(f"if {name} is None: {name} = _empty[_{element}][{rank}]")
        self._lines.append(f"{'elif' if may_be_none else 'if'} not ({sound}): raise TypeError(f'{fault}')")
