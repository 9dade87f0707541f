"""What all results have in common."""

import abc
import dataclasses
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np

from .buffers import Array
from .frames import Names

_T = TypeVar("_T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(dataclasses.field,))
def public_result(cls: type[_T]) -> type[_T]:
    """Make a frozen dataclass that pickles name by its public path, so that it can move within fastmix."""
    cls = dataclasses.dataclass(frozen=True, repr=False, eq=False)(cls)
    cls.__module__ = __package__.rpartition(".")[0]
    return cls


class Result:
    """The base of every result and model. Each is marked as a `public_result`.

    Fields hold arrays, numbers, strings, None, other results, or tuples of these, which is what
    `save` can write. Their names are part of the file format.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @classmethod
    def _unchecked(cls, *values: Any) -> Self:
        """From the fields in order, skipping any checks, for values that fastmix itself made."""
        result = object.__new__(cls)
        vars(result).update(zip(cls.__dataclass_fields__, values, strict=False))
        return result

    def _named(self, names: Names) -> Self:
        """The same result, for columns of these names."""
        result = object.__new__(type(self))
        vars(result).update(vars(self), feature_names=names)
        return result

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Through the constructor, so that its checks run again and no cache is pickled.
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)
        shown = (f"{field.name}={_brief(getattr(self, field.name))}" for field in fields if field.repr)
        return f"{type(self).__name__}({', '.join(shown)})"


class Predictor(Result, abc.ABC):
    """A result that `predict` and `outlier_score` accept. Each method checks its own input."""

    @abc.abstractmethod
    def _predict(self, X: Any) -> Array:
        """The int32 label of each row."""

    @abc.abstractmethod
    def _outlier_score(self, X: Any) -> Array:
        """A float64 score for each row, higher for stranger ones."""


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"<{value.dtype} {'x'.join(map(str, value.shape))}>"
    if isinstance(value, tuple) and (len(value) > 8 or any(isinstance(item, Result) for item in value)):
        return f"<{len(value)} items>"
    return f"{value:.7g}" if isinstance(value, float) else repr(value)
