"""What memberships and DBCV need of the distances to clusters."""

import math
from typing import NamedTuple

from ..._geometry.kernels.formulas import Formula, finish_lanes, measure, measure_above
from ..._kernels.blocks import load_padded, transpose_block
from ..._kernels.elementary import exp, log
from ..._kernels.language import *

# Far more than the rounding of a distance.
_SLACK = 1e-9
# So many points are measured between two tests of the rims.
_BETWEEN_TESTS = 8


class Rims(NamedTuple):
    """Each cluster's centre, and the `radii` of its points from that, which fall. For sums of squares."""

    centers: Matrix
    radii: Vector


@float64_kernel
def measure_each_above(formula: Formula, values: Vector) -> None:
    for i in range(len(values)):
        values[i] = measure_above(formula, values[i]) if values[i] > 0 else 0.0


@float64_kernel
def reach_by_cluster(
    formula: Formula,
    queries: Matrix,
    points: Matrix,
    floors: Vector,
    ends: Indices,
    rims: Rims | None,
    reaches: Matrix,
    block: Matrix,
) -> None:
    """Each query's least distance to each run of `points` that stops at one of the `ends`.

    No measure counts as less than its point's floor.
    """
    lanes, spare, zero = block[: len(block) - 1], block[len(block) - 1], splat_wide(0.0)
    for first in range(0, len(queries), WIDE):
        convoy, start = queries[first : min(first + WIDE, len(queries))], 0
        transpose_block(convoy, lanes)
        for c in range(len(ends)):
            least, to_center = splat_wide(math.inf), zero
            if rims is not None:
                to_center = sqrt(measure(formula, rims.centers[c], lanes, 0, zero)) * (1 - _SLACK)
            for run in range(start, ends[c], _BETWEEN_TESTS):
                if rims is not None:
                    gap = maximum(to_center - rims.radii[run] * (1 + _SLACK), 0.0)
                    if lane_bits(gap * gap < least) == 0:
                        break
                for i in range(run, min(run + _BETWEEN_TESTS, ends[c])):
                    least = minimum(maximum(measure(formula, points[i], lanes, 0, zero), floors[i]), least)
            store(spare, 0, finish_lanes(formula, least, spare))
            for q in range(len(convoy)):
                reaches[first + q, c] = spare[q]
            start = ends[c]


@float64_kernel
def share_out(
    reaches: Matrix, labels: Labels, exits: Vector, extents: Vector, hearts: Vector, shares: Matrix
) -> None:
    """Share out each row's strength among the clusters, by the inverse squares of its reaches.

    The strength is the density at the row, over that at the heart of its leading cluster.
    """
    for r in range(len(reaches)):
        reach, lead, others_beyond = reaches[r], labels[r], 0.0
        if lead >= 0:  # It is in no other cluster until its own has merged.
            others_beyond = max(extents[lead], reach[lead]) * (1 + 4 * EPSILON)
        else:
            lead = 0
            for c in range(len(reach)):
                lead = c if reach[c] < reach[lead] else lead
        mass, nearest = 0.0, reach[lead]
        for c in range(len(reach)):
            further = max(reach[c], others_beyond)
            ratio = 1.0 if c == lead or further == nearest else nearest / further
            shares[r, c] = ratio * ratio
            mass += ratio * ratio
        height = exits[r] if labels[r] >= 0 else max(exits[r], nearest)
        strength = hearts[lead] / height if height > hearts[lead] else 1.0
        # So that rounding cannot take the sum above 1, in whatever order it is added.
        factor = strength / mass * (1 - 2 * EPSILON * (len(reach) - 1))
        for c in range(len(reach)):
            shares[r, c] *= factor


@float64_kernel
def find_all_points_cores(D: Matrix, first: int, power: float, cores: Vector) -> None:
    """The mean of power -`power` of each row's distances to the others. D is overwritten.

    Its rows are those of a square matrix from `first` on. Distances are taken as multiples of the least, so
    that no power overflows.
    """
    n, lowest = D.shape[1], math.log(TINY) + 2
    for r in range(len(D)):
        row = D[r]
        row[first + r] = math.inf
        running = splat(math.inf)
        for i in range(0, n, LANES):
            running = minimum(where(lane_numbers() < n - i, load_padded(row, i), math.inf), running)
        least, powers = smallest(running), splat(0.0)
        for i in range(0, n if least > 0 else 0, LANES):
            ratio = where(lane_numbers() < n - i, least / load_padded(row, i), 0.0)
            powers += where(ratio >= TINY, exp(maximum(log(maximum(ratio, TINY)) * power, lowest)), 0.0)
        cores[r] = least * math.exp(math.log((n - 1) / total(powers)) / power) if least > 0 else 0.0
