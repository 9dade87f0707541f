"""Greedy k-means++ within a kernel: the steps of `seeding/plusplus.py`, with distances by subtraction."""

import math
from typing import NamedTuple

from ...._kernels.blocks import copy_row
from ...._kernels.language import *
from ...._kernels.tiles import squared_one


class ServedRows(NamedTuple):
    """The rows, and as a `block` with `weights` that are 0 in the spare lanes. `errors` are their squared
    distances from the nearest centre."""

    X: Matrix
    block: Matrix
    weights: Vector
    errors: Vector


@inline
def _weighted_errors(rows: ServedRows, i: int) -> Wide:
    return load_wide(rows.weights, i) * load_wide(rows.errors, i)


@helper
def inertia_of(rows: ServedRows) -> float:
    running = splat_wide(0.0)
    for i in range(0, len(rows.X), WIDE):
        running += _weighted_errors(rows, i)
    return total(running)


@helper
def _row_at(rows: ServedRows, mark: float) -> int:
    """The row at which the weighted errors add up to the mark. It has some, unless none has."""
    start = 0
    for i in range(0, len(rows.X), WIDE):
        error = total(_weighted_errors(rows, i))
        start = i if error > 0 else start
        if error > mark:
            break
        mark -= error
    row = start
    for i in range(start, min(start + WIDE, len(rows.X))):
        error = rows.weights[i] * rows.errors[i]
        row, mark = i if error > 0 else row, mark - error
        if mark < 0:
            break
    return row


@helper
def draw_seeds(rows: ServedRows, trials: int, uniforms: Doubles, centers: Matrix) -> int:
    """It takes one of the `uniforms` for the first seed, and so many `trials` for each other one.

    Returns how many were drawn while some row had an error. The others are copies of the first row.
    """
    distinct = 0
    for i in range(0, len(rows.X), WIDE):
        store(rows.errors, i, splat_wide(1.0))
    for c in range(len(centers)):
        inertia, least = inertia_of(rows), math.inf
        first, distinct = 1 + (c - 1) * trials if c > 0 else 0, distinct + int(inertia > 0)
        for u in range(first, first + (trials if c > 0 else 1)):
            candidate, running = rows.X[_row_at(rows, uniforms[u] * inertia)], splat_wide(0.0)
            for i in range(0, len(rows.X) if c > 0 else 0, WIDE):
                error = minimum(squared_one(rows.block, i, candidate), load_wide(rows.errors, i))
                running = fma(error, load_wide(rows.weights, i), running)
            if u == first or total(running) < least:
                least = total(running)
                copy_row(candidate, centers[c])
        for i in range(0, len(rows.X), WIDE):
            error = squared_one(rows.block, i, centers[c])
            store(rows.errors, i, minimum(error, load_wide(rows.errors, i)) if c > 0 else error)
    return distinct
