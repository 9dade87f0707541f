"""The mutual information that two labellings would share by chance.

If rows are shuffled, the overlap of a cluster of a rows with one of b is hypergeometric. Its probabilities
are found from the likeliest overlap outward, each from the last, until they no longer count.
"""

import math

from ..._kernels.language import *

# As a share of the likeliest overlap's probability.
_NEGLIGIBLE = 1e-18


@inline
def _term(overlap: float, mean: float) -> float:
    return overlap * math.log(overlap / mean) if overlap > 0 else 0.0


@helper
def _expected_term(a: float, b: float, n: float) -> float:
    mean, neither, likeliest = a * b / n, n - a - b, float(int((a + 1) * (b + 1) / (n + 2)))
    mass, summed = 1.0, _term(likeliest, mean)
    x, odds = likeliest, 1.0
    while odds > _NEGLIGIBLE and x < min(a, b):
        odds *= (a - x) * (b - x) / ((x + 1) * (neither + x + 1))
        x += 1
        mass, summed = mass + odds, summed + odds * _term(x, mean)
    x, odds = likeliest, 1.0
    while odds > _NEGLIGIBLE and x > max(0.0, -neither):
        odds *= x * (neither + x) / ((a - x + 1) * (b - x + 1))
        x -= 1
        mass, summed = mass + odds, summed + odds * _term(x, mean)
    return summed / mass


@float64_kernel
def expected_information(
    sizes: Indices, repeats: Indices, other_sizes: Indices, other_repeats: Indices, n: int
) -> float:
    """In nats. Each labelling has so many `repeats` of clusters of each of its `sizes`."""
    summed = 0.0
    for i in range(len(sizes)):
        for j in range(len(other_sizes)):
            term = _expected_term(float(sizes[i]), float(other_sizes[j]), float(n))
            summed += term * repeats[i] * other_repeats[j]
    return summed / n
