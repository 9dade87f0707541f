"""Scale the columns of a sample. `shares` are its rows' weights, and add up to 1."""

import math

from ...._kernels.language import *
from ...._kernels.room import is_short, open_room, take_double_matrix, take_doubles

# The histogram of a standardised column: this many bins, over this many deviations either way.
_BINS, REACH = 32, 4.0
_NORMAL_ENTROPY = math.log(2 * math.pi * math.e) / 2


@helper
def _scale(X: Matrix, origin: Doubles, factors: Doubles, out: Matrix) -> None:
    for i in range(len(X)):
        row, target = X[i], out[i]
        for j in range(len(row)):
            target[j] = (row[j] - origin[j]) * factors[j]


@kernel_with_room
def standardize(room: Indices, X: Matrix, shares: Doubles, scales: bool, out: Matrix) -> None:
    """Centre the columns, and if it `scales`, give them unit variance. A constant one becomes exactly 0."""
    d = X.shape[1]
    open_room(room)
    means, squares = take_doubles(room, d), take_doubles(room, d)
    if is_short(room):
        return
    for i in range(len(X)):
        for j in range(d):
            means[j] += shares[i] * (X[i, j] - X[0, j])
    for j in range(d):
        means[j] += X[0, j]
    for i in range(len(X) if scales else 0):
        for j in range(d):
            squares[j] += shares[i] * (X[i, j] - means[j]) * (X[i, j] - means[j])
    for j in range(d):
        squares[j] = 1 / sqrt(squares[j]) if squares[j] > 0 else 1.0
    _scale(X, means, squares, out)


@kernel_with_room
def scale_by_clumpiness(room: Indices, Z: Matrix, shares: Doubles, out: Matrix) -> None:
    """Multiply each standardised column by how much less its entropy is than a normal one's."""
    d, width = Z.shape[1], 2 * REACH / _BINS
    open_room(room)
    masses, zeros, factors = (
        take_double_matrix(room, d, _BINS + 1),
        take_doubles(room, d),
        take_doubles(room, d),
    )
    if is_short(room):
        return
    for i in range(len(Z)):
        for j in range(d):
            place = Z[i, j] * (1 / width) + (_BINS + 1) / 2
            masses[j, int(minimum(maximum(place, 0.0), _BINS))] += shares[i]
    for j in range(d):
        entropy = math.log(width)
        for b in range(_BINS + 1):
            entropy -= masses[j, b] * math.log(masses[j, b]) if masses[j, b] > 0 else 0.0
        factors[j] = max(_NORMAL_ENTROPY - entropy, 1e-3)
    _scale(Z, zeros, factors, out)
