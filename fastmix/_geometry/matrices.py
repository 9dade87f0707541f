"""Check a precomputed matrix of distances."""

from collections.abc import Callable, Sequence

import numpy as np

from .._kernels.language import MAX_LANES, MAX_WIDE
from .._runtime.buffers import Array, aligned_zeros
from .._runtime.inputs import MAGNITUDE_LIMITS, as_reals, largest_magnitude, position_of
from .._runtime.machine import require_memory
from .._runtime.pool import row_ranges, run_each, sum_each
from .distances import Square
from .kernels.audit import Audit
from .kernels.pairwise import is_dissimilarity

# Matrices made through dot products are symmetric only up to rounding.
ASYMMETRY = {4: 1e-3, 8: 1e-6}
# That rounding is relative to the size of the rows. The largest distance stands for it, unless it is
# this many times a typical one, as a stand-in for infinity would be.
_MOST_SPREAD = 100
_ENTRIES_SAMPLED = 4096
# In nanoseconds for each entry.
_READING_COST = 1.0


class Unverified(Square):
    """The caller's matrix, or its transpose, whose check may share an algorithm's first pass over it.

    Until then `rows` checks the range of what it returns, and `located` checks nothing.
    """

    def __init__(self, matrix: Array, transposed: bool) -> None:
        super().__init__(matrix)
        self._transposed, self.is_verified = transposed, False

    def rows(self, picks: slice | Array) -> Array:
        block = super().rows(picks)
        if self.is_verified or _in_range(block.min(initial=0), block.max(initial=0), block):
            return block
        self._compare_with_mirror()
        return self.matrix[picks]

    def verify(self) -> None:
        if not self.is_verified:
            self._compare_with_mirror()

    def verify_during(self, task: Callable[[slice, Audit], None], parts: Sequence[slice]) -> bool:
        """Run tasks that audit each entry once between them. Returns whether the matrix still stands."""
        matrix, n, rng = self.matrix, self.n, np.random.default_rng(0)
        # None is small, so that a single lopsided pair cannot be missed.
        probes = (rng.uniform(1, 2, n + MAX_LANES) * rng.choice([-1, 1], n + MAX_LANES)).astype(self.dtype)

        def audited(part: slice) -> tuple[Array, list[Array]]:
            audit = Audit(probes, np.zeros(n + MAX_LANES), aligned_zeros(n + MAX_LANES), np.zeros(2))
            task(part, audit)
            return audit.by_row - audit.by_column, [audit.extremes]

        with np.errstate(all="ignore"):
            imbalances, extremes = sum_each(audited, parts)
        least, greatest = np.min(extremes), np.max(extremes)
        in_range = _in_range(least, greatest, matrix) and not matrix.diagonal().any()
        self.is_verified = in_range and bool(np.abs(imbalances).max() <= _rounding_in(matrix, greatest) / 2)
        if not self.is_verified:
            self._compare_with_mirror()
        return self.matrix is matrix

    def _compare_with_mirror(self) -> None:
        self.matrix, self.is_verified = _checked_square(self.matrix, self._transposed), True


def checked_entries(D: Array, name: str) -> Array:
    """A distance that rounding has left just below 0 becomes 0, in a copy."""
    if largest_magnitude(D, name) > MAGNITUDE_LIMITS[D.itemsize][1]:
        raise ValueError(f"{name} has distances so large that their squares overflow {D.dtype}; rescale it")
    flat = D.reshape(-1)
    least = min(flat[cells].min(initial=0) for cells in row_ranges(len(flat), _READING_COST))
    if least == 0:
        return D
    if least < -_rounding_in(D, flat.max()):
        raise ValueError(f"{name} has a negative distance at {position_of(int(flat.argmin()), D.shape)}")
    require_memory(D.nbytes, f"A copy of {name} with no negative distance", "set those to 0 in place")
    return np.maximum(D, 0)


def _in_range(least: float, greatest: float, like: Array) -> bool:
    return bool(least >= 0 and greatest <= MAGNITUDE_LIMITS[like.itemsize][1])


def _rounding_in(D: Array, greatest: float) -> float:
    flat = D.reshape(-1)
    sample = flat[np.random.default_rng(0).integers(len(flat), size=_ENTRIES_SAMPLED)]
    positive, scale = sample[sample > 0], float(greatest)
    if len(positive):
        scale = min(scale, _MOST_SPREAD * float(np.quantile(positive, 0.25)))
    return ASYMMETRY[D.itemsize] * scale


def _checked_square(D: Array, transposed: bool) -> Array:
    limit, tolerance = MAGNITUDE_LIMITS[D.itemsize][1], ASYMMETRY[D.itemsize]

    def sound(rows: slice) -> bool:
        return is_dissimilarity(
            D, rows.start, rows.stop, limit, tolerance, aligned_zeros((2 * MAX_WIDE, MAX_WIDE), D.dtype)
        )

    ranges = row_ranges(len(D), 2 * _READING_COST * len(D))
    suspects = [rows for rows, fine in zip(ranges, run_each(sound, ranges), strict=True) if not fine]
    if not suspects and not D.diagonal().any():
        return D
    if transposed:  # So that an error names the caller's own row and column.
        return _checked_square(as_reals(D.T, "X"), False)
    D = checked_entries(D, "X")
    noise = _rounding_in(D, D.max())
    for rows in suspects:
        lopsided = np.abs(D[rows] - D[:, rows].T) > noise + tolerance * D[rows]
        for i, j in np.argwhere(lopsided)[:1] + np.array([rows.start, 0]):
            raise ValueError(
                f"precomputed X must be symmetric, but X[{i}, {j}] is {D[i, j]} and X[{j}, {i}] is {D[j, i]}"
            )
    if D.diagonal().max() > noise:
        raise ValueError(
            f"precomputed X must be zero on its diagonal, but is not in row {D.diagonal().argmax()}"
        )
    return D
