"""From a block's log joint densities to its responsibilities, for every mixture family."""

import math
from typing import NamedTuple

from .._backends.dialect import *
from .blocks import round_up, weight_at
from .elementary import exp, log


class Outputs(NamedTuple):
    """Per-row results of a pass; those that are empty are not wanted. The `table` (n, k) takes the
    responsibilities, or with `log_joint` the log of weight times density."""

    labels: Labels
    log_densities: Doubles
    table: Matrix
    log_joint: bool


class Posteriors(NamedTuple):
    """`values` has a row for each component. Responsibilities below `negligible` are dropped."""

    values: Matrix
    negligible: Vector
    spare: Matrix


@inline
def load_weights(weights: Doubles, first: int, size: int, row: Vector) -> None:
    """The weights of a block's rows, then zeros up to a whole Wide."""
    for i in range(size):
        row[i] = weight_at(weights, first + i)
    for i in range(size, round_up(size, WIDE)):
        row[i] = 0.0


@helper
def _write_table(values: Matrix, start: int, stop: int, rows: Matrix) -> None:
    for i in range(start, stop):
        for c in range(rows.shape[1]):
            rows[i, c] = values[c, i]


@helper
def normalize(
    posteriors: Posteriors, weights: Doubles, first: int, size: int, outputs: Outputs
) -> float:
    """Turn log joint densities into weighted responsibilities, and return the log-likelihood."""
    values, k = posteriors.values, len(posteriors.negligible)
    row_weights, labels, log_densities = (
        posteriors.spare[0],
        posteriors.spare[1],
        posteriors.spare[2],
    )
    lowest = math.log(TINY) + 8
    load_weights(weights, first, size, row_weights)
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
        store(labels, i, label)
        store(log_densities, i, top + log(mass))
        scale, weight = 1 / mass, load_wide(row_weights, i)
        if len(outputs.table) > 0 and not outputs.log_joint:
            for c in range(k):
                store(values[c], i, load_wide(values[c], i) * scale)
            _write_table(values, i, min(i + WIDE, size), outputs.table[first:])
            scale = splat_wide(1.0)
        for c in range(k):
            share = load_wide(values[c], i) * scale
            store(values[c], i, where(share > posteriors.negligible[c], share, 0.0) * weight)
    for i in range(size if len(outputs.labels) > 0 else 0):
        outputs.labels[first + i] = int(labels[i])
    for i in range(size if len(outputs.log_densities) > 0 else 0):
        outputs.log_densities[first + i] = log_densities[i]
    log_likelihood = 0.0
    for i in range(size):
        log_likelihood += weight_at(weights, first + i) * log_densities[i]
    return log_likelihood


@inline
def total_weight(values: Vector, size: int) -> float:
    running = splat_wide(0.0)
    for i in range(0, size, WIDE):
        running += load_wide(values, i)
    return total(running)
