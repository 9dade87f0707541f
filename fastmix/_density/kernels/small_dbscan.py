"""All of DBSCAN in one call, for so few rows that its three searches would cost more than their work."""

from ..._geometry.kernels.formulas import Formula, measure
from ..._kernels.blocks import transpose_block
from ..._kernels.language import *


@inline
def _note_neighbors(
    formula: Formula,
    point: Vector,
    block: Matrix,
    n: int,
    limit: float,
    weights: Doubles | None,
    near: Indices,
) -> float:
    """Set a bit for each point in reach, WIDE to a word, and return their weight."""
    mass = 0.0
    for i in range(0, n, WIDE):
        measured = measure(formula, point, block, i, splat_wide(0.0))
        near[i // WIDE] = bits = lane_bits((measured <= limit) & (lane_numbers_wide() < n - i))
        if weights is None:
            mass += count_bits(bits)
        else:
            for offset in lanes_where(bits):
                mass += weights[i + offset]
    return mass


@float64_kernel
def cluster_few(
    formula: Formula,
    points: Matrix,
    limit: float,
    weights: Doubles | None,
    enough: float,
    is_core: Flags,
    labels: Labels,
    block: Matrix,
    near: IndexMatrix,
) -> int:
    """Returns the number of clusters. `near` has two rows more than there are points, and starts at 0."""
    n, count = len(points), 0
    words, claimed, waiting = (n + WIDE - 1) // WIDE, near[n], near[n + 1]
    transpose_block(points, block)
    for p in range(n):
        mass = _note_neighbors(formula, points[p], block, n, limit, weights, near[p])
        is_core[p], labels[p] = mass >= enough and (weights is None or weights[p] > 0), -1
    for seed in range(n):
        if labels[seed] >= 0 or not is_core[seed]:
            continue
        word = seed // WIDE
        waiting[word] = 1 << (seed % WIDE)
        claimed[word] |= waiting[word]
        while word < words:
            if waiting[word] == 0:
                word += 1
                continue
            p = word * WIDE + lowest_bit(waiting[word])
            waiting[word] &= waiting[word] - 1
            labels[p] = count
            for other in range(words if is_core[p] else 0):
                waiting[other] |= near[p, other] & (claimed[other] ^ -1)
                claimed[other] |= near[p, other]
                word = 0
        count += 1
    return count
