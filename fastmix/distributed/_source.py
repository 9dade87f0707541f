"""The blocks of a Dask array, as the source of rows that EM runs on."""

import functools
from typing import Any

import numpy as np

from .._mixture.rows import Rows
from .._mixture.source import SKETCH_ROWS, Columns, Drawn, LocalSource, Tally, described_columns
from .._runtime.buffers import Array
from .._runtime.loading import cached_property
from .._runtime.options import Random
from .._runtime.settings import config, job_of_size
from ._blocks import Block, Blocks


class BlockSource:
    """Asks each block what `LocalSource` is asked, and merges the answers."""

    rows = None

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self.names = blocks, blocks.names
        self._sketches: dict[int, Array] = {}

    @cached_property
    def tally(self) -> Tally:
        tally: Tally = self._blocks.reduce(_tally, merge=Tally.merged)
        return tally

    @cached_property
    def columns(self) -> Columns:
        _, means, variances = self._blocks.moments
        return described_columns(means, variances, self._blocks.X.dtype, self.sketch(SKETCH_ROWS))

    def expect(self, model: Any) -> tuple[Any, Any]:
        return self._blocks.reduce(_expect, model), None

    def doubts(self, model: Any) -> Array:
        return np.asarray(self._blocks.reduce(_doubts, model))

    def draw(self, spacing: float | None, rng: Random) -> Drawn:
        drawn: Drawn = self._blocks.reduce(_draw, spacing, int(rng.integers(2**63)), merge=_joined)
        return drawn

    def sketch(self, count: int) -> Array:
        if count not in self._sketches:
            step = max(1, self.tally.n_rows // count)
            self._sketches[count] = self._blocks.reduce(
                _every, step, merge=lambda a, b: np.concatenate([a, b])
            )
        return self._sketches[count]

    def strangest(self, model: Any, count: int) -> Drawn:
        merge = functools.partial(_strangest_of_both, model, count)
        drawn: Drawn = self._blocks.reduce(_strangest, model, count, merge=merge)
        return drawn


def _tally(block: Block) -> Tally:
    return LocalSource(block.as_rows()).tally


def _expect(block: Block, model: Any) -> Any:
    return LocalSource(block.as_rows()).expect(model)[0]


def _doubts(block: Block, model: Any) -> Array:
    return LocalSource(block.as_rows()).doubts(model)


def _draw(block: Block, spacing: float | None, seed: int) -> Drawn:
    return LocalSource(block.as_rows()).draw(spacing, np.random.default_rng([seed, block.start]))


def _every(block: Block, step: int) -> Array:
    """The rows that a local fit would take, or at least one."""
    X = block.as_rows().X
    return np.asarray(X[min(-block.start % step, max(len(X) - 1, 0)) :: step], np.float64)


def _strangest(block: Block, model: Any, count: int) -> Drawn:
    return LocalSource(block.as_rows()).strangest(model, count)


def _joined(a: Drawn, b: Drawn) -> Drawn:
    return Drawn(np.concatenate([a.X, b.X]), np.concatenate([a.weights, b.weights]))


def _strangest_of_both(model: Any, count: int, a: Drawn, b: Drawn) -> Drawn:
    with config(threads=1), job_of_size(a.X.size + b.X.size):
        both = _joined(a, b)
        return LocalSource(Rows(both.X, both.weights)).strangest(model, count)
