"""Functions that the user's own Numba code can call, and that do not load Numba until it does."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])


def jitable(function: _F) -> _F:
    """Mark a function that Numba can compile as it stands, and that calls guarded kernels."""
    return cast(_F, functools.update_wrapper(_Jitable(function), function))


class _Jitable(functools.partial[Any]):
    """A `partial`, since calling one costs next to nothing, and a plain function cannot have a property."""

    __qualname__: str

    @property
    def _numba_type_(self) -> Any:
        """Numba reads this to type an object that it does not know."""
        if "numba" not in sys.modules:  # Someone else is looking, such as `help`.
            raise AttributeError("_numba_type_")
        from .numba.overloads import type_of

        return type_of(self.func)

    def __reduce__(self) -> str:  # type: ignore[override]
        return self.__qualname__

    def __repr__(self) -> str:
        return repr(self.func)
