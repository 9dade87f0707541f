"""What a backend must offer, and how it says that it cannot."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._dialect.functions import Kernel


class Arithmetic(NamedTuple):
    """All that a result's bits depend on: the order of sums follows the widths, and `fma` may round twice."""

    vector_bytes: int
    wide_vectors: int
    fuses: bool


class Backend(Protocol):
    name: str

    def describe(self) -> str: ...
    def load(self, kernel: Kernel, real_bytes: int) -> Callable[..., Any]: ...


class Unavailable(ImportError):
    """A backend cannot run, for a cause that has its own `remedy`."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.remedy = remedy
