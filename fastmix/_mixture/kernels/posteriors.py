"""From a block's log joint densities to its responsibilities, for every mixture family."""

import math
from typing import NamedTuple

from ..._kernels.blocks import round_up
from ..._kernels.elementary import exp, log
from ..._kernels.language import *
from ..._kernels.room import take_block, take_vector


class Outputs(NamedTuple):
    """Per-row results of a pass; those that are None are not wanted. The `table` (n, k) takes the
    responsibilities, or with `log_joint` the log of weight times density."""

    labels: Labels | None = None
    log_densities: Doubles | None = None
    table: Matrix | None = None
    log_joint: bool = False


class Posteriors(NamedTuple):
    """`values` has a row for each component, padded to LANES rows. A component whose log joint
    density is under a row's highest plus its own cutoff gets none of that row, except in a table."""

    values: Matrix
    cutoffs: Vector
    spare: Vector


@inline
def take_posteriors(room: Indices, cutoffs: Vector, lanes: int) -> Posteriors:
    values = take_block(room, round_up(len(cutoffs), LANES), lanes)
    return Posteriors(values, cutoffs, take_vector(room, WIDE))


@inline
def _weights_from(weights: Doubles | None, start: int, count: int, spare: Vector) -> Wide:
    """The weights of `count` rows, and zeros in any lanes beyond."""
    if weights is None:
        return where(lane_numbers_wide() < count, splat_wide(1.0), 0.0)
    if count >= WIDE:
        return load_wide(weights, start)
    for i in range(WIDE):
        spare[i] = weights[start + i] if i < count else 0.0
    return load_wide(spare, 0)


@inline
def _write_lanes(row: Labels | Doubles, start: int, count: int, value: Wide, spare: Vector) -> None:
    if count >= WIDE:
        store(row, start, value)
    else:
        store(spare, 0, value)
        for i in range(count):
            row[start + i] = spare[i]


@helper
def _write_table(values: Matrix, start: int, stop: int, rows: Matrix) -> None:
    for i in range(start, stop):
        for c in range(rows.shape[1]):
            rows[i, c] = values[c, i]


@helper
def normalize(
    posteriors: Posteriors, weights: Doubles | None, first: int, size: int, outputs: Outputs
) -> float:
    """Turn log joint densities into weighted responsibilities, and return the log-likelihood."""
    values, k = posteriors.values, len(posteriors.cutoffs)
    spare, lowest, log_likelihood = posteriors.spare, math.log(TINY) + 8, 0.0
    if outputs.table is not None and outputs.log_joint:
        _write_table(values, 0, size, outputs.table[first:])
    for i in range(0, size, WIDE):
        top, label = load_wide(values[0], i), splat_wide(0.0)
        for c in range(1, k):
            value = load_wide(values[c], i)
            top, label = maximum(value, top), where(value > top, float(c), label)
        mass = splat_wide(0.0)
        for c in range(k):
            below, share = load_wide(values[c], i) - top, splat_wide(0.0)
            cutoff = max(posteriors.cutoffs[c], lowest) if outputs.table is None else lowest
            if lane_bits(below > cutoff) != 0:
                share = where(below > cutoff, exp(maximum(below, cutoff)), 0.0)
            store(values[c], i, share)
            mass += share
        scale, log_density = 1 / mass, top + log(mass)
        weight = _weights_from(weights, first + i, size - i, spare)
        log_likelihood += total(weight * log_density)
        if outputs.labels is not None:
            _write_lanes(outputs.labels, first + i, size - i, label, spare)
        if outputs.log_densities is not None:
            _write_lanes(outputs.log_densities, first + i, size - i, log_density, spare)
        if outputs.table is not None and not outputs.log_joint:
            for c in range(k):
                store(values[c], i, load_wide(values[c], i) * scale)
            _write_table(values, i, min(i + WIDE, size), outputs.table[first:])
            scale = splat_wide(1.0)
        scale *= weight
        for c in range(k):
            store(values[c], i, load_wide(values[c], i) * scale)
    return log_likelihood


@inline
def total_weight(values: Vector, size: int) -> float:
    running = splat_wide(0.0)
    for i in range(0, size, WIDE):
        running += load_wide(values, i)
    return total(running)
