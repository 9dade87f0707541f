"""From a block's log joint densities to its responsibilities, for every mixture family."""

import math
from typing import NamedTuple

from .._backends.dialect import *
from .elementary import exp, log


class Outputs(NamedTuple):
    """Per-row results of a pass; those that are empty are not wanted. The `table` (n, k) takes the
    responsibilities, or with `log_joint` the log of weight times density."""

    labels: Labels
    log_densities: Doubles
    table: Matrix
    log_joint: bool


class Posteriors(NamedTuple):
    """`values` has a row for each component, padded to MAX_LANES rows. Responsibilities below
    `negligible` are dropped."""

    values: Matrix
    negligible: Vector
    spare: Vector


@inline
def _weights_from(weights: Doubles, start: int, count: int, spare: Vector) -> Wide:
    """The weights of `count` rows, and zeros in any lanes beyond."""
    if len(weights) == 0:
        return where(lane_numbers_wide() < count, splat_wide(1.0), 0.0)
    if count >= WIDE:
        return load_wide(weights, start)
    for i in range(WIDE):
        spare[i] = weights[start + i] if i < count else 0.0
    return load_wide(spare, 0)


@inline
def _write_lanes(row: Labels | Doubles, start: int, count: int, value: Wide, spare: Vector) -> None:
    if len(row) > 0 and count >= WIDE:
        store(row, start, value)
    elif len(row) > 0:
        store(spare, 0, value)
        for i in range(count):
            row[start + i] = spare[i]


@helper
def _write_table(values: Matrix, start: int, stop: int, rows: Matrix) -> None:
    for i in range(start, stop):
        for c in range(rows.shape[1]):
            rows[i, c] = values[c, i]


@helper
def normalize(posteriors: Posteriors, weights: Doubles, first: int, size: int, outputs: Outputs) -> float:
    """Turn log joint densities into weighted responsibilities, and return the log-likelihood."""
    values, k = posteriors.values, len(posteriors.negligible)
    spare, lowest, log_likelihood = posteriors.spare, math.log(TINY) + 8, 0.0
    if len(outputs.table) > 0 and outputs.log_joint:
        _write_table(values, 0, size, outputs.table[first:])
    for i in range(0, size, WIDE):
        top, label = load_wide(values[0], i), splat_wide(0.0)
        for c in range(1, k):
            value = load_wide(values[c], i)
            top, label = maximum(value, top), where(value > top, float(c), label)
        mass = splat_wide(0.0)
        for c in range(k):
            below = load_wide(values[c], i) - top
            share = where(below > lowest, exp(maximum(below, lowest)), 0.0)
            store(values[c], i, share)
            mass += share
        scale, log_density = 1 / mass, top + log(mass)
        weight = _weights_from(weights, first + i, size - i, spare)
        log_likelihood += total(weight * log_density)
        _write_lanes(outputs.labels, first + i, size - i, label, spare)
        _write_lanes(outputs.log_densities, first + i, size - i, log_density, spare)
        if len(outputs.table) > 0 and not outputs.log_joint:
            for c in range(k):
                store(values[c], i, load_wide(values[c], i) * scale)
            _write_table(values, i, min(i + WIDE, size), outputs.table[first:])
            scale = splat_wide(1.0)
        for c in range(k):
            share = load_wide(values[c], i) * scale
            store(values[c], i, where(share > posteriors.negligible[c], share, 0.0) * weight)
    return log_likelihood


@inline
def total_weight(values: Vector, size: int) -> float:
    running = splat_wide(0.0)
    for i in range(0, size, WIDE):
        running += load_wide(values, i)
    return total(running)
