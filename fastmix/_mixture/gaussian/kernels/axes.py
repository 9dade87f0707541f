"""The principal axes of covariance matrices, by plane rotations. Axes are the rows of a matrix.

Rotations keep the small variances of columns in odd units accurate, where other eigensolvers lose them
beside the large ones: J. Demmel and K. Veselić, "Jacobi's method is more accurate than QR", 1992.
"""

from ...._kernels.language import *

_MOST_SWEEPS = 40


@inline
def dot_rows(a: Vector, b: Vector) -> float:
    running = splat(0.0)
    for j in range(0, len(a), LANES):
        running = fma(load_first(a, j, len(a) - j), load_first(b, j, len(a) - j), running)
    return total(running)


@inline
def rotate_rows(a: Vector, b: Vector, cosine: float, sine: float) -> None:
    for j in range(0, len(a), LANES):
        x, y = load_first(a, j, len(a) - j), load_first(b, j, len(a) - j)
        store_first(a, j, len(a) - j, fma(x, cosine, y * sine))
        store_first(b, j, len(a) - j, fnma(x, sine, y * cosine))


@helper
def combine_rows(factors: Vector, rows: Matrix, out: Vector) -> None:
    """out = factors @ rows"""
    for j in range(0, len(out), LANES):
        running = splat(0.0)
        for r in range(len(rows)):
            running = fma(load_first(rows[r], j, len(out) - j), factors[r], running)
        store_first(out, j, len(out) - j, running)


@helper
def _make_orthogonal(a: Vector, b: Vector) -> bool:
    """Says whether they had to be turned."""
    terms = splat(0.0)
    for j in range(0, len(a), LANES):
        terms += abs(load_first(a, j, len(a) - j) * load_first(b, j, len(a) - j))
    ab = dot_rows(a, b)
    # Judged by its own rounding. In odd units, a product that is tiny beside the rows' lengths still matters.
    if not abs(ab) > 2 * len(a) * EPSILON * total(terms):
        return False
    half = (dot_rows(a, a) - dot_rows(b, b)) / 2
    scale = max(abs(half), abs(ab))
    length = scale * sqrt((half / scale) * (half / scale) + (ab / scale) * (ab / scale))
    tangent = ab / (half + length if half >= 0 else half - length)
    cosine = 1 / sqrt(1 + tangent * tangent)
    rotate_rows(a, b, cosine, cosine * tangent)
    return True


@helper
def principal_axes(rows: Matrix, variances: Vector) -> None:
    """Turn a covariance's whitening into its axes, with their falling `variances`.

    Rotating two rows of a whitening leaves it one. Once all are orthogonal, each is an axis over its
    deviation.
    """
    d = len(rows)
    for _ in range(_MOST_SWEEPS):
        turned = 0
        for p in range(d):
            for q in range(p + 1, d):
                turned += _make_orthogonal(rows[p], rows[q])
        if turned == 0:
            break
    for p in range(d):
        variances[p] = 1 / dot_rows(rows[p], rows[p])
        for j in range(d):
            rows[p, j] *= sqrt(variances[p])
    for p in range(d):
        widest = p
        for q in range(p + 1, d):
            widest = q if variances[q] > variances[widest] else widest
        variances[p], variances[widest] = variances[widest], variances[p]
        for j in range(d):
            rows[p, j], rows[widest, j] = rows[widest, j], rows[p, j]


@helper
def from_axes(axes: Matrix, variances: Vector, spare: Vector, covariance: Matrix) -> None:
    for a in range(len(axes)):
        for j in range(len(axes)):
            spare[j] = variances[j] * axes[j, a]
        combine_rows(spare, axes, covariance[a][: a + 1])
        for b in range(a):
            covariance[b, a] = covariance[a, b]
