"""The name of every optional path, and the one switch that forces or forbids them.

A job has a plain way, which always works, and a `plan.py` that says when a path replaces it.
docs/kernels.md has the map, with what each path gains.
"""

import contextlib
import enum
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Path(enum.Enum):
    """A plan asks a path only where it is sound. Whether it `pays` is what the switch may overrule."""

    def is_taken(self, pays: bool) -> bool:
        return pays if _switch.get() is None else self.tried(pays, lambda: True) is not None

    def tried(self, pays: bool, attempt: Callable[[], T | None]) -> T | None:
        """What `attempt` makes. That is None if the path's own guard or trial refuses."""
        if (switch := _switch.get()) is None:
            return attempt() if pays else None
        made = attempt() if switch.overruled.get(self, pays) else None
        if made is not None:
            switch.taken.add(self)
        return made

    def is_allowed(self, pays: bool) -> bool:
        """For a path that must still win a trial against others. The plan then calls `note`."""
        return pays if (switch := _switch.get()) is None else switch.overruled.get(self, pays)

    def note(self, is_taken: bool) -> None:
        if is_taken and (switch := _switch.get()) is not None:
            switch.taken.add(self)

    @property
    def is_forced(self) -> bool:
        """For a trial on a sample, which is to say yes whatever it finds."""
        return (switch := _switch.get()) is not None and switch.overruled.get(self, False)


class Shortcut(Path):
    """It never changes a bit of an answer, so its plan may go by the CPU, the memory or the clock."""

    FEW_ROWS = "few-rows"
    # The screen.
    SCREEN = "screen"
    SKETCHES = "sketches"
    BYTE_CODES = "byte-codes"
    FLOAT32_CODES = "float32-codes"
    # The nearest centre.
    BOUNDS = "bounds"
    MOVERS = "movers"
    FILTER = "filter"
    TILE_BOUNDS = "tile-bounds"
    GROUP_BOUNDS = "group-bounds"
    SMALL_LLOYD = "small-lloyd"
    # k-means++.
    CODED_SEEDS = "coded-seeds"
    # Neighbours.
    TREE = "tree"
    CONVOYS = "convoys"
    ROUGH_LISTS = "rough-lists"
    FEW_QUERIES = "few-queries"
    GUIDED_SCAN = "guided-scan"
    GRID = "grid"
    SMALL_DBSCAN = "small-dbscan"
    COUNTED_CORES = "counted-cores"
    # Soft memberships and DBCV.
    RIMS = "rims"
    # PAM.
    AUDIT = "audit"


class Method(Path):
    """It may change an answer, if only by rounding. Its plan goes by the data, options and seed alone."""

    # The Gaussian E-step.
    SQUARES = "squares"
    WIDE_DIAGONAL = "wide-diagonal"
    PRODUCTS = "products"
    WHITEN_ONCE = "whiten-once"
    POOLED_SCATTER = "pooled-scatter"
    GROUPED_ROWS = "grouped-rows"
    COLUMN_ORDER = "column-order"
    FLOAT32_PASSES = "float32-passes"
    THIN_SUMS = "thin-sums"
    SMALL_EM = "small-em"
    # The start of a default fit.
    CELLS = "cells"
    FLOAT32_START = "float32-start"
    APPROACH = "approach"
    ROSTERS = "rosters"
    # Resampling.
    BATCHED_REFITS = "batched-refits"
    # The Bernoulli E-step.
    PACKED_BITS = "packed-bits"
    # Hidden Markov models.
    SCALED_CHAIN = "scaled-chain"
    # k-means.
    WHOLE_KMEANS = "whole-kmeans"
    COLUMNS_IN_LANES = "columns-in-lanes"
    POOLED_SEEDS = "pooled-seeds"
    SKETCHED_SPLITS = "sketched-splits"
    # Spanning trees, linkage, OPTICS and PAM.
    BORUVKA = "boruvka"
    ROUGH_EDGES = "rough-edges"
    SIFTED_EDGES = "sifted-edges"
    CLUSTER_SUMS = "cluster-sums"
    SPARSE_OPTICS = "sparse-optics"
    LEDGER = "ledger"
    # Spectral clustering.
    FACTORED_GRAPH = "factored-graph"


PATHS: dict[str, Path] = {path.value: path for path in (*Shortcut, *Method)}


class _Switch(NamedTuple):
    overruled: dict[Path, bool]
    taken: set[Path]


_switch: ContextVar[_Switch | None] = ContextVar("switch", default=None)


@contextlib.contextmanager
def switched(*, force: Iterable[Path] = (), forbid: Iterable[Path] = ()) -> Iterator[set[Path]]:
    """Overrule the plans within a block, for tests and benchmarks. Gives the set of paths taken so far.

    A forced path is still refused where it would be wrong. Blocks nest, and the inner one decides. The
    switch reaches fastmix's own threads, but not Dask's workers.
    """
    outer = _switch.get() or _Switch({}, set())
    inner = _Switch(outer.overruled | dict.fromkeys(force, True) | dict.fromkeys(forbid, False), set())
    token = _switch.set(inner)
    try:
        yield inner.taken
    finally:
        _switch.reset(token)
        outer.taken.update(inner.taken)
