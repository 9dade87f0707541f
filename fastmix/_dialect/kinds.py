"""The dialect's types ("kinds"), and the machine that code is compiled for.

A kind is a short string: "int", "float", "bool", "none"; "vec" and "wide" with their "vecmask"
and "widemask"; or an array's element and rank, as in "real2". Several results, or a list, make a
tuple of kinds. A record's kind is its NamedTuple class, and a function's is the function itself.
"""

import dataclasses
import types
import typing
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Kind = Any

VECTORS = ("vec", "wide")
MASKS = ("vecmask", "widemask")
# What a `Callable` parameter admits: any dialect function.
ANY_FUNCTION = "function"
# Annotates an array that must be writable.
OUTPUT = "output"
ELEMENT_DTYPES = {"double": "float64", "label": "int32", "index": "int64", "flag": "bool"}
ELEMENT_SCALARS = {"real": "float", "double": "float", "label": "int", "index": "int", "flag": "bool"}


class Target(NamedTuple):
    """The size of a real number and of a vector register, and how many registers make a Wide."""

    real_bytes: int
    vector_bytes: int
    wide_vectors: int
    # For Numba, how `dot_bytes` is done: by "vnni", "sdot", 16-bit "halves", or "plain" arithmetic.
    byte_products: str = "plain"

    def lanes(self, kind: Kind) -> int:
        per_vector = max(1, self.vector_bytes // self.real_bytes)
        return per_vector * self.wide_vectors if kind.startswith("wide") else per_vector

    def constants(self) -> dict[str, int | float]:
        single = self.real_bytes == 4
        return {
            "LANES": self.lanes("vec"),
            "WIDE": self.lanes("wide"),
            "LINE": 64 // self.real_bytes,
            "SINGLE": single,
            "EPSILON": 2.0**-23 if single else 2.0**-52,
            "TINY": 2.0**-126 if single else 2.0**-1022,
        }


@dataclasses.dataclass(frozen=True)
class Returned:
    """The kind of a call that gives a record. Its fields come packed, so it can only be assigned."""

    record: Kind


def is_array(kind: Kind) -> bool:
    return isinstance(kind, str) and kind[-1].isdigit()


def is_record(kind: Kind) -> bool:
    return hasattr(kind, "_fields")


def is_function(kind: Kind) -> bool:
    return hasattr(kind, "role")


def element_and_rank(kind: Kind) -> tuple[str, int]:
    return kind[:-1], int(kind[-1])


def kinds_of(annotation: Any) -> tuple[Kind, ...]:
    """Every kind that an annotation admits; none if it is outside the dialect."""
    origin, members = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return members[1:2]
    if origin is Callable:
        return (ANY_FUNCTION,)
    if isinstance(annotation, typing.TypeVar):
        origin, members = typing.Union, annotation.__constraints__
    if origin in (typing.Union, types.UnionType):
        return tuple(kind for member in members for kind in kinds_of(member))
    if annotation in (int, float, bool):
        return (annotation.__name__,)
    if is_record(annotation):
        return (annotation,)
    return getattr(annotation, "kinds", ())


def is_optional(annotation: Any) -> bool:
    return types.NoneType in typing.get_args(annotation)


def is_output(annotation: Any) -> bool:
    return OUTPUT in getattr(annotation, "__metadata__", ())


def fields_of(record: Kind) -> dict[str, Kind]:
    return {name: kinds_of(annotation)[0] for name, annotation in record.__annotations__.items()}


def flatten(name: str, kind: Kind) -> Iterator[tuple[str, Kind]]:
    """The plain parameters that stand for one: a record goes field by field, and a function is built in."""
    if is_record(kind):
        for field, field_kind in fields_of(kind).items():
            yield from flatten(f"{name}__{field}", field_kind)
    elif not is_function(kind):
        yield name, kind
