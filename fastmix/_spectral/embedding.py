"""The smoothest eigenvectors of a graph that may be in pieces.

Each piece has an eigenvalue of 0, whose vector is known, and its other eigenvectors are 0 outside it. So the
pieces are solved one by one, and no solver has to tell those equal eigenvalues apart.
"""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.union_find import join_pairs, point_at_roots
from .._runtime.buffers import Array
from .._runtime.meter import part
from .._runtime.options import Random
from .._runtime.pool import row_ranges
from .eigen import leading

# In nanoseconds for each entry of a dense matrix.
_ENTRY_COST = 5.0


class Embedding(NamedTuple):
    """The normalised Laplacian's least eigenvalues, and its vectors over the roots of the degrees."""

    eigenvalues: Array
    vectors: Array
    n_pieces: int


def embed(affinities: Any, count: int, rng: Random) -> Embedding:
    """With more pieces than `count`, the largest get the vectors, and the rest lie at the origin."""
    degrees, pieces = np.asarray(affinities.sum(axis=1)).ravel(), _pieces(affinities)
    roots, wanted = np.sqrt(np.where(degrees > 0, degrees, 1)), max(count - len(pieces), 0)
    found = [(0.0, rows, roots[rows] / np.linalg.norm(roots[rows])) for rows in pieces[:count]]
    for _, rows, known in found.copy():
        if more := min(wanted, len(rows) - 1):
            with part(len(rows) / len(roots)):
                values, vectors = leading(_normalized(affinities, rows, 1 / roots[rows]), known, more, rng)
            found += [
                (max(1 - value, 0), rows, vector) for value, vector in zip(values, vectors.T, strict=True)
            ]
    found = sorted(found, key=lambda each: each[0])[:count]
    embedded = np.zeros((len(roots), count))
    for column, (_, rows, vector) in enumerate(found):
        embedded[rows, column] = vector * np.sign(vector[np.abs(vector).argmax()]) / roots[rows]
    return Embedding(np.array([value for value, _, _ in found]), embedded, len(pieces))


def _pieces(affinities: Any) -> list[Array]:
    """The rows of each, the largest first."""
    n = affinities.shape[0]
    parents = np.arange(n)
    for rows in row_ranges(n, _ENTRY_COST * n, 1) if isinstance(affinities, np.ndarray) else [slice(0, n)]:
        first, second = affinities[rows].nonzero()
        join_pairs(parents, first.astype(np.int64) + rows.start, second.astype(np.int64))
    point_at_roots(parents)
    sizes = np.bincount(parents)
    pieces = np.split(parents.argsort(kind="stable"), sizes[sizes > 0].cumsum()[:-1])
    return sorted(pieces, key=len, reverse=True)


def _normalized(affinities: Any, rows: Array, scales: Array) -> Any:
    """A copy of those rows and columns."""
    if isinstance(affinities, np.ndarray):
        piece = affinities[np.ix_(rows, rows)]
        piece *= scales
        piece *= scales[:, None]
        return piece
    piece = affinities.copy() if len(rows) == affinities.shape[0] else affinities[rows][:, rows]
    piece.data *= scales[piece.indices] * scales.repeat(np.diff(piece.indptr))
    return piece
