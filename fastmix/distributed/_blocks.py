"""Run fastmix's steps on the blocks of a Dask array."""

import functools
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import dask
import numpy as np

from .. import CategoricalModel, KMeansResult, config
from .. import predict as predict_locally
from .._mixture.gaussian.passes.dense import whole_stats
from .._mixture.gaussian.stats import GaussianStats
from .._mixture.gaussian.structures import STRUCTURES
from .._mixture.rows import Rows
from .._runtime.frames import aligned, names_of, offers
from .._runtime.inputs import as_points, as_reals, as_weights, drop_weightless
from .._runtime.loading import cached_property
from .._runtime.settings import backend_name, job_of_size
from ._arrays import as_row_blocks, as_weight_column, kept

_MERGED_AT_ONCE = 8


class Block(NamedTuple):
    rows: Any
    weights: Any
    start: int

    @property
    def masses(self) -> Any:
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    @property
    def points(self) -> Any:
        """The rows, checked and converted. They are only here, so this is where that happens."""
        return as_points(self.rows, features=self.rows.shape[1], allow_empty=True)

    def with_weight(self) -> tuple[Any, Any]:
        """The points that have weight, and their weights if there are any."""
        return drop_weightless(self.points, self.weights)

    def as_rows(self) -> Rows:
        return Rows(*self.with_weight())


class Blocks:
    """Blocks of whole rows with their weights, kept in memory if there is room."""

    def __init__(self, X: Any, sample_weight: Any) -> None:
        self.names, self.X = names_of(X), kept(as_row_blocks(X))
        self._rows = self.X.to_delayed(optimize_graph=False).ravel()
        self._starts = np.cumsum([0, *self.X.chunks[0]]).tolist()
        self.weights, self._weights = None, [None] * len(self._rows)
        if sample_weight is not None:
            self.weights = as_weight_column(sample_weight, self.X)
            self._weights = self.weights.to_delayed(optimize_graph=False)
            # The limits are for the largest weight of all, and not for that of each block.
            as_weights([self.reduce(_heaviest, merge=max)], 1)

    def reduce(
        self, step: Callable[..., Any], *arguments: Any, merge: Callable[[Any, Any], Any] = operator.add
    ) -> Any:
        """Merge `step(block, *arguments)` over the blocks, in order."""
        # One task holds the arguments, so that each worker is sent them once.
        shared = dask.delayed(
            functools.partial(_run, step, arguments, _chosen_backend()), traverse=False, pure=False
        )
        run = dask.delayed(operator.call, pure=False)
        parts = [
            run(shared, *block) for block in zip(self._rows, self._weights, self._starts[:-1], strict=True)
        ]
        merged = dask.delayed(functools.partial(_merge, merge, _chosen_backend()), pure=False)
        while len(parts) > 1:
            parts = [merged(*parts[i : i + _MERGED_AT_ONCE]) for i in range(0, len(parts), _MERGED_AT_ONCE)]
        return parts[0].compute(optimize_graph=False)

    @cached_property
    def moments(self) -> tuple[float, Any, Any]:
        """The total weight, and each column's mean and variance."""
        stats = self.reduce(_moments)
        if not (mass := float(stats.counts[0])):
            raise ValueError("X has no rows with weight")
        return mass, stats.means[0], stats.scatter[0] / mass


def predict(result: Any, X: Any) -> Any:
    """Label the rows of a Dask array or DataFrame with a fitted result, lazily.

    It applies `fastmix.predict` to each block of rows. Nothing is labelled until you compute the answer, but
    a wrong number of columns is refused at once.

    Parameters
    ----------
    result : fitted result
        Any that `fastmix.predict` takes, whether it was fitted locally or by `fastmix.distributed`.
    X : Dask array or DataFrame of shape (n, d)
        The rows, in any chunking. If the fit was of a data frame, the columns of a frame are matched to it by
        name.

    Returns
    -------
    Dask array of shape (n,), int32
        Each row's cluster, numbered as in the fit. -1 is noise.

    Examples
    --------
    >>> import dask.array as da
    >>> import fastmix as fm
    >>> fit = fm.kmeans([[0], [1], [9], [10]], 2, init=[[0], [10]])
    >>> labels = fm.distributed.predict(fit, da.from_array([[2.0], [8.0], [3.0]], chunks=2))
    >>> labels.compute().tolist()
    [0, 1, 0]
    """
    X = aligned(X, names_of(result))
    takes_tables = isinstance(getattr(result, "model", result), CategoricalModel) or getattr(
        result, "scale", None
    )
    if takes_tables and offers(X, "map_partitions"):
        predict_locally(result, X._meta)
        return X.map_partitions(_Labeller(result), meta=np.empty(0, np.int32))
    X = as_row_blocks(X)
    predict_locally(result, np.empty((0, X.shape[1])))  # Refuse a mismatch now, not on a worker.
    return X.map_blocks(_Labeller(result), drop_axis=1, meta=np.empty(0, np.int32))


class _Labeller:
    def __init__(self, result: Any) -> None:
        # A fit's own labels are not needed, and may be as long as the data.
        light, self.backend = getattr(result, "model", result), _chosen_backend()
        self.result = (
            replace(light, labels=np.empty(0, np.int32)) if isinstance(light, KMeansResult) else light
        )

    def __call__(self, rows: Any) -> Any:
        with config(backend=self.backend, threads=1):
            return predict_locally(self.result, rows)


def _chosen_backend() -> str | None:
    """The caller's, for the workers. If the caller has left the choice open, so is theirs."""
    return None if backend_name() == "auto" else backend_name()


def _run(
    step: Callable[..., Any],
    arguments: tuple[Any, ...],
    backend: str | None,
    rows: Any,
    weights: Any,
    start: int,
) -> Any:
    try:
        if weights is not None:
            weights = as_reals(weights, "sample_weight", np.float64)
            if not weights.any():
                rows, weights = rows[:0], None
        # Arrays that have crossed the network may lie at any address, which kernels cannot take.
        arguments = tuple(as_reals(each, "X") if isinstance(each, np.ndarray) else each for each in arguments)
        # Dask already runs a task on every core.
        with config(backend=backend, threads=1), job_of_size(rows.size):
            return step(Block(rows, weights, start), *arguments)
    except ValueError as error:
        raise ValueError(f"in the block that starts at row {start}: {error}") from None


def _heaviest(block: Block) -> float:
    """Refuses weights that are not finite, or are negative."""
    masses = block.masses
    heaviest = float(np.abs(masses).max(initial=0))
    as_weights(masses / heaviest if 0 < heaviest < np.inf else masses, len(masses))
    return heaviest


def _merge(merge: Callable[[Any, Any], Any], backend: str | None, *parts: Any) -> Any:
    with config(backend=backend, threads=1):
        return functools.reduce(merge, parts)


def _moments(block: Block) -> GaussianStats:
    rows = block.as_rows()
    return whole_stats(rows, STRUCTURES["diag"])
