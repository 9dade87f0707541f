"""Squared distances as dot products: twice as fast as subtraction, but only good for screening."""

from typing import NamedTuple

from .language import *
from .tiles import add_square


class Screen(NamedTuple):
    """Points c, such that |x - c|^2 = |x - origin|^2 + norms[c] + slopes[c] . (x - origin)."""

    origin: Vector
    slopes: Matrix
    norms: Vector


@inline
def rounding(d: int) -> float:
    """A bound on the relative error of a squared distance in d dimensions."""
    return (d + 6) * EPSILON


@inline
def screen_slack(norms: Wide, d: int) -> Wide:
    """A screened |x - c|^2 is off by less than this plus `rounding` times itself.

    Its terms sum to at most (|x| + |c|)^2 in size, and |c| <= |x| + |x - c|.
    """
    return fma(norms, 4 * rounding(d), d * TINY)


@inline
def shift_block(block: Matrix, i: int, origin: Vector) -> Wide:
    """Subtract `origin` from a Wide of points, in place, and return their squared norms."""
    norms = splat_wide(0.0)
    for j in range(len(origin)):
        x = load_wide(block[j], i) - origin[j]
        store(block[j], i, x)
        norms = add_square(x, norms)
    return norms


@inline
def exact_distance(a: Vector | Doubles, b: Vector | Doubles) -> float:
    """|a - b|^2 in float64, summed in order."""
    squared = 0.0
    for j in range(len(a)):
        squared += (a[j] - b[j]) * (a[j] - b[j])
    return squared


@kernel
def prepare_screen(points: Matrix, screen: Screen) -> None:
    d = points.shape[1]
    for c in range(len(points)):
        norm = splat(0.0)
        for j in range(0, d, LANES):
            offset = load_first(points[c], j, d - j) - load_first(screen.origin, j, d - j)
            store_first(screen.slopes[c], j, d - j, -2 * offset)
            norm = add_square(offset, norm)
        screen.norms[c] = total(norm)
