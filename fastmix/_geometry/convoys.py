"""Prepare and run the searches in which convoys of queries walk a k-d tree: see `kernels/convoy.py`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.language import MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.meter import advance
from .._runtime.pool import run_adaptively
from .kdtree import MAX_TREE_ROWS
from .kernels.convoy import Boxes, Route
from .kernels.kdtree import Tree


def boxes_of(tree: Tree, convert: Callable[[Array], Array] | None = None) -> Boxes:
    """If the points are shifted or rounded, `convert` must do the same to rows of corners."""
    lower, upper = (
        convert(corners.T).T.copy() if convert else corners for corners in (tree.lower, tree.upper)
    )
    return Boxes(tree.starts, tree.stops, lower, upper, tree.first_leaf)


def new_route(dtype: np.dtype[Any]) -> Route:
    depth = MAX_TREE_ROWS.bit_length()
    return Route(np.empty(depth, np.int64), aligned_zeros((depth, MAX_WIDE), dtype))


def run_convoys(task: Callable[[slice], None], count: int, worst_query_cost: float) -> None:
    """Run `task` over ranges of whole convoys, as the work of the innermost part of the job."""

    def run(convoys: slice) -> None:
        queries = slice(convoys.start * MAX_WIDE, min(convoys.stop * MAX_WIDE, count))
        task(queries)
        advance((queries.stop - queries.start) / count)

    if count:
        run_adaptively(run, -(-count // MAX_WIDE), MAX_WIDE * worst_query_cost)
