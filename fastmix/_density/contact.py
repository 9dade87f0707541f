"""Whether two crowded sets of points come within a limit of each other, without measuring every pair.

Boxes cannot show that two slanting tracks are just out of reach. Their shadows on the line between them can.
"""

import math

import numpy as np

from .._runtime.buffers import Array

_FEW_PAIRS = 2**12


def are_in_contact(A: Array, B: Array, limit: float) -> bool:
    """Their points are columns, and the `limit` is on the sum of squares."""
    pending = [(A, B)]
    while pending:
        A, B = pending.pop()
        # Nearest points find the line across two tracks, even if one runs on past the other.
        b = B[:, [_squares(A[:, :1], B).argmin()]]
        a = A[:, [_squares(b, A).argmin()]]
        if _squares(a, b).item() <= limit:
            return True
        A, B = _within_reach(A, B, a, b - a, limit)
        if A.shape[1] * B.shape[1] > _FEW_PAIRS:
            A, B = (A, B) if A.shape[1] > B.shape[1] else (B, A)
            pending += [(half, B) for half in _halves(A)]
        elif (_squares(A, B) <= limit).any():
            return True
    return False


def _within_reach(A: Array, B: Array, origin: Array, line: Array, limit: float) -> tuple[Array, Array]:
    """Without the points whose shadows on the line are too far from all those of the other set."""
    direction, reach = line[:, 0] / math.hypot(*line[:, 0]), math.sqrt(limit) * (1 + 1e-12)
    of_a, of_b = (np.einsum("j,ji->i", direction, each - origin) for each in (A, B))
    return A[:, of_a >= of_b.min() - reach], B[:, of_b <= of_a.max() + reach]


def _halves(A: Array) -> list[Array]:
    """Across its widest axis. Copies of one point need only that."""
    cells = A[np.ptp(A, axis=1).argmax()]
    low, high = cells.min(), cells.max()
    is_first = cells - low <= (high - low) / 2
    return [A[:, is_first], A[:, ~is_first]] if low < high else [A[:, :1]]


def _squares(A: Array, B: Array) -> Array:
    """Summed in the kernels' order, so that they agree to the bit."""
    return np.asarray(sum((a[:, None] - b) ** 2 for a, b in zip(A, B, strict=True)))
