"""The blocks of a Dask array, as the source of rows that EM runs on."""

import functools
from typing import Any

import numpy as np

from .._mixture.rows import Rows
from .._mixture.source import Drawn, LocalSource, Tally
from .._mixture.structures import Columns, epsilon_of
from .._runtime.inputs import as_points, as_weights, drop_weightless
from .._runtime.options import Random
from .._runtime.settings import job_of_size
from ._blocks import Block, Blocks


class BlockSource:
    """Asks each block what `LocalSource` is asked, and merges the answers."""

    rows = None

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    @functools.cached_property
    def tally(self) -> Tally:
        tally: Tally = self._blocks.reduce(_tally, merge=Tally.merged)
        return tally

    @functools.cached_property
    def columns(self) -> Columns:
        _, means, variances = self._blocks.moments
        return Columns(means, variances, epsilon_of(self._blocks.X.dtype))

    def expect(self, model: Any) -> tuple[Any, Any]:
        return self._blocks.reduce(_expect, model), None

    def draw(self, spacing: float | None, rng: Random) -> Drawn:
        drawn: Drawn = self._blocks.reduce(_draw, spacing, int(rng.integers(2**63)), merge=_joined)
        return drawn

    def strangest(self, model: Any, count: int) -> Drawn:
        merge = functools.partial(_strangest_of_both, model, count)
        drawn: Drawn = self._blocks.reduce(_strangest, model, count, merge=merge)
        return drawn


def _local(X: Any, sample_weight: Any) -> LocalSource:
    X = as_points(X, features=X.shape[1], allow_empty=True)
    return LocalSource(Rows(*drop_weightless(X, as_weights(sample_weight, len(X)))))


def _tally(block: Block) -> Tally:
    return _local(block.rows, block.weights).tally


def _expect(block: Block, model: Any) -> Any:
    with job_of_size(block.rows.size):
        return _local(block.rows, block.weights).expect(model)[0]


def _draw(block: Block, spacing: float | None, seed: int) -> Drawn:
    return _local(block.rows, block.weights).draw(spacing, np.random.default_rng([seed, block.start]))


def _strangest(block: Block | Drawn, model: Any, count: int) -> Drawn:
    X, weights = block[:2]
    with job_of_size(X.size):
        return _local(X, weights).strangest(model, count)


def _joined(a: Drawn, b: Drawn) -> Drawn:
    return Drawn(np.concatenate([a.X, b.X]), np.concatenate([a.weights, b.weights]))


def _strangest_of_both(model: Any, count: int, a: Drawn, b: Drawn) -> Drawn:
    return _strangest(_joined(a, b), model, count)
