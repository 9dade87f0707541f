"""Run fastmix's steps on the blocks of a Dask array."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from .. import GaussianStats, KMeansResult, config, sufficient_stats
from .. import predict as predict_locally

_MERGED_AT_ONCE = 8


class Block(NamedTuple):
    rows: Any
    weights: Any
    start: int

    @property
    def masses(self) -> Any:
        return np.ones(len(self.rows)) if self.weights is None else self.weights


class Blocks:
    """Blocks of whole rows with their weights, kept in the workers' memory."""

    def __init__(self, X: Any, sample_weight: Any) -> None:
        self.X = as_row_blocks(X).persist()
        self._rows = self.X.to_delayed(optimize_graph=False).ravel()
        self._starts = np.cumsum([0, *self.X.chunks[0]]).tolist()
        self.weights, self._weights = None, [None] * len(self._rows)
        if sample_weight is not None:
            weights = _with_known_shape(da.asarray(sample_weight))
            if weights.shape != self.X.shape[:1]:
                raise ValueError(f"sample_weight must have shape ({len(self.X)},), not {weights.shape}")
            self.weights = weights.rechunk((self.X.chunks[0],)).persist()
            self._weights = self.weights.to_delayed(optimize_graph=False)

    def reduce(
        self, step: Callable[..., Any], *arguments: Any, merge: Callable[[Any, Any], Any] = operator.add
    ) -> Any:
        """Merge `step(block, *arguments)` over the blocks, in order."""
        # One task holds the arguments, so that each worker is sent them once.
        shared = dask.delayed(functools.partial(_run, step, arguments), traverse=False, pure=False)
        run = dask.delayed(operator.call, pure=False)
        parts = [
            run(shared, *block) for block in zip(self._rows, self._weights, self._starts[:-1], strict=True)
        ]
        merged = dask.delayed(functools.partial(_merge, merge), pure=False)
        while len(parts) > 1:
            parts = [merged(*parts[i : i + _MERGED_AT_ONCE]) for i in range(0, len(parts), _MERGED_AT_ONCE)]
        return parts[0].compute(optimize_graph=False)

    @functools.cached_property
    def moments(self) -> tuple[float, Any, Any]:
        """The total weight, and each column's mean and variance."""
        stats = self.reduce(_moments)
        if not (mass := float(stats.counts[0])):
            raise ValueError("X has no rows with weight")
        return mass, stats.means[0], stats.scatter[0] / mass


def predict(result: Any, X: Any) -> Any:
    """`fastmix.predict` of each block of X, as a lazy Dask array."""
    X = as_row_blocks(X)
    predict_locally(result, np.empty((0, X.shape[1])))  # Refuse a mismatch now, not on a worker.
    return X.map_blocks(_Labeller(result), drop_axis=1, meta=np.empty(0, np.int32))


class _Labeller:
    def __init__(self, result: Any) -> None:
        # A fit's own labels are not needed, and may be as long as the data.
        light = getattr(result, "model", result)
        self.result = (
            replace(light, labels=np.empty(0, np.int32)) if isinstance(light, KMeansResult) else light
        )

    def __call__(self, rows: Any) -> Any:
        with config(threads=1):
            return predict_locally(self.result, rows)


def as_row_blocks(X: Any) -> Any:
    if not isinstance(X, da.Array):
        raise TypeError(
            f"X must be a Dask array, not a {type(X).__name__}; wrap it with dask.array.from_array"
        )
    if X.ndim not in (1, 2):
        raise ValueError(f"X must have shape (n, d) or (n,), not {X.shape}")
    X = _with_known_shape(X)
    return X[:, None] if X.ndim == 1 else X.rechunk({1: -1})


def _with_known_shape(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if any(map(math.isnan, array.shape)) else array


def _run(step: Callable[..., Any], arguments: tuple[Any, ...], rows: Any, weights: Any, start: int) -> Any:
    if weights is not None and not weights.any():
        rows, weights = rows[:0], None
    try:
        with config(threads=1):  # Dask already runs a task on every core.
            return step(Block(rows, weights, start), *arguments)
    except ValueError as error:
        raise ValueError(f"in the block that starts at row {start}: {error}") from None


def _merge(merge: Callable[[Any, Any], Any], *parts: Any) -> Any:
    return functools.reduce(merge, parts)


def _moments(block: Block) -> GaussianStats:
    return sufficient_stats(
        block.rows, np.ones((len(block.rows), 1)), covariance="diag", sample_weight=block.weights
    )
