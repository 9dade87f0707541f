"""What all results have in common."""

import abc
import dataclasses
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np

from .buffers import Array
from .frames import Names
from .options import as_count
from .summary import Summary, as_text
from .summary_table import Table

_T = TypeVar("_T")

NO_CLUSTER = 'the fit has no cluster, so noise="nearest" has none to give'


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

    def summary(self, *, max_rows: int | None = 20, max_columns: int | None = 20) -> Summary:
        """Describe the result: its clusters' sizes and centres, its objective, and anything that went wrong.

        Centres lie under the names of their columns, if the data was a frame. The result's `repr` is a
        shorter form of the same.

        Parameters
        ----------
        max_rows : int or None, default 20
            The most rows to print of each table; of clusters, the largest. None prints all.
        max_columns : int or None, default 20
            The most columns of the data to print, which are those where the clusters differ most. None
            prints all.

        Returns
        -------
        Summary
            It prints as text, or as HTML in a notebook. Its `table` has all the numbers, by column.

        Examples
        --------
        >>> import fastmix as fm
        >>> fm.kmeans([[0, 5], [1, 5], [2, 8], [9, 0], [10, 1]], 2, init=[[1, 6], [9, 0]]).summary()
        KMeansResult: 2 clusters of 5 rows in 2 columns
        inertia=9, n_iter=1, converged=True, metric='euclidean'
        <BLANKLINE>
        centers:
        cluster  size  share  column 0  column 1
              0     3  60.0%     1.000     6.000
              1     2  40.0%     9.500     0.500
        """
        max_rows = None if max_rows is None else as_count(max_rows, "max_rows")
        max_columns = None if max_columns is None else as_count(max_columns, "max_columns")
        title = ": ".join(filter(None, [type(self).__name__, self._headline()]))
        return Summary(title, self._facts(), self._tables(), self._notes(), max_rows, max_columns)

    # A result describes itself by overriding some of the next four methods.

    def _headline(self) -> str:
        """What was found, such as "3 clusters of 150 rows". With none, the repr only lists the fields."""
        return ""

    def _facts(self) -> dict[str, Any]:
        shown = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.repr}
        plain = {name: x.item() if isinstance(x, np.generic) else x for name, x in shown.items()}
        return {name: value for name, value in plain.items() if isinstance(value, int | float | str)}

    def _tables(self) -> list[Table]:
        return []

    def _notes(self) -> list[str]:
        return [] if getattr(self, "converged", True) else ["The fit stopped before it converged."]

    def __repr__(self) -> str:
        return self.summary()._glance() if self._headline() else self._on_one_line()

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_() if self._headline() else None

    def _on_one_line(self) -> str:
        fields = dataclasses.fields(self)
        shown = (f"{field.name}={_brief(getattr(self, field.name))}" for field in fields if field.repr)
        return f"{type(self).__name__}({', '.join(shown)})"


class Predictor(Result, abc.ABC):
    """A result that `predict` and `outlier_score` accept. Each method checks its own input."""

    @abc.abstractmethod
    def _predict(self, X: Any) -> Array:
        """The int32 label of each row."""

    def _predict_without_noise(self, X: Any) -> Array:
        """The same, with noise in its nearest cluster. A result that has noise overrides it."""
        return self._predict(X)

    @abc.abstractmethod
    def _outlier_score(self, X: Any) -> Array:
        """A float64 score for each row, higher for stranger ones."""


class SoftPredictor(Predictor):
    """One that `responsibilities` accepts, though it is no mixture."""

    @abc.abstractmethod
    def _memberships(self, X: Any) -> Array:
        """Each row's share in each cluster."""


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"<{value.dtype} {'x'.join(map(str, value.shape))}>"
    if isinstance(value, tuple | list) and (len(value) > 8 or any(isinstance(x, Result) for x in value)):
        return f"<{len(value)} items>"
    return value._on_one_line() if isinstance(value, Result) else as_text(value)


def kind_of(value: object) -> str:
    """Its type's name, for a refusal. That alone would baffle if it is from another copy of fastmix."""
    kind, own = type(value), __package__.rpartition(".")[0]
    if isinstance(value, Result) or not hasattr(kind, "_headline"):
        return kind.__name__
    return (
        f"{kind.__name__} of the package {kind.__module__!r}, which is another copy than {own!r}; "
        "use that copy's functions, or its save and this one's load"
    )
