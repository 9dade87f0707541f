"""Bounds below on squared distances, from dot products of a few coordinates.

A row's *sketch* is its offset from an origin along some orthonormal directions, and then the length of
the rest of it. The dot product of two sketches is at least that of the two offsets, so

    |x - y|^2 >= |x|^2 + |y|^2 - 2 sketch(x) . sketch(y).

The squared lengths are shrunk by enough to keep that true after any rounding.
"""

from ..._kernels.blocks import load_padded
from ..._kernels.language import *
from ..._kernels.screen import rounding
from ..._kernels.tiles import add_square, dot_eight


@inline
def shift_row(row: Vector, origin: Vector, padded: Vector) -> float:
    """Store row - origin, and return its squared length."""
    running = splat(0.0)
    for j in range(0, len(row), LANES):
        offset = load_padded(row, j) - load_padded(origin, j)
        store(padded, j, offset)
        running = add_square(offset, running)
    return total(running)


@kernel
def sketch_rows(
    X: Matrix,
    origin: Vector,
    strips: Stack | None,
    as_bounds: bool,
    sketches: Matrix,
    norms: Vector,
    shifted: Matrix,
) -> None:
    """`strips` holds the directions as (strip, feature, MAX_LANES), with zeros for the last one.

    Without them a row is its own sketch, and only the shrunk `norms` are stored. `shifted` is scratch.
    Unless they are to serve `as_bounds`, nothing is shrunk or stretched.
    """
    d, width = X.shape[1], 0 if strips is None else len(strips) * MAX_LANES
    looseness = (sqrt(float(width)) + 3) * rounding(d) if as_bounds else 0.0
    for first in range(0, len(X), len(shifted)):
        size = min(len(shifted), len(X) - first)
        for i in range(size):
            norms[first + i] = shift_row(X[first + i], origin, shifted[i])
        if strips is not None:
            for j in range(0, width, LANES):
                for i in range(0, size, 8):
                    eight = dot_eight(strips[j // MAX_LANES], j % MAX_LANES, shifted[:size], i)
                    for t in unrolled(8):
                        store(sketches[first + min(i + t, size - 1)], j, eight[t])
        for i in range(first, first + size):
            if strips is not None:
                along = splat(0.0)
                for j in range(0, width, LANES):
                    along = add_square(load(sketches[i], j), along)
                sketches[i, width - 1] = sqrt(max(norms[i] * (1 + looseness) - total(along), 0.0) + d * TINY)
            norms[i] = norms[i] * (1 - looseness) - d * TINY
