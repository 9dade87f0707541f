"""From a block's log joint densities to its responsibilities, for every mixture family."""

import math
from typing import NamedTuple

from ..._kernels.blocks import round_up, transpose_block, transpose_into
from ..._kernels.elementary import log, quick_exp
from ..._kernels.language import *
from ..._kernels.room import take_block, take_vector

# A product of masses takes no more once it has passed this, so that float32 can hold it.
_LARGEST_PRODUCT = 1e25


class Outputs(NamedTuple):
    """Per-row results of a pass; those that are None are not wanted. The `table` (n, k) takes the
    responsibilities, or with `log_joint` the log of weight times density, and the pass then sums nothing.

    Either of the last two takes the place of all else, and of the log-likelihood. The pass then sums the rows
    under the `given` responsibilities (n, k). Or it adds to the two `doubts`, as `_add_doubts` tells.
    """

    labels: Labels | None = None
    log_densities: Doubles | None = None
    table: Matrix | None = None
    log_joint: bool = False
    given: Matrix | None = None
    doubts: Doubles | None = None


class Posteriors(NamedTuple):
    """`values` has a row for each component, padded to LANES rows. A component whose log joint
    density is under a row's highest plus its own cutoff gets none of that row, except in a table.

    Each row's highest is its `top`, and its `mass` is the sum of its densities over that one.
    """

    values: Matrix
    cutoffs: Vector
    tops: Vector
    masses: Vector
    spare: Vector


@inline
def take_posteriors(room: Indices, cutoffs: Vector, lanes: int) -> Posteriors:
    values = take_block(room, round_up(len(cutoffs), LANES), lanes)
    return Posteriors(
        values, cutoffs, take_vector(room, lanes), take_vector(room, lanes), take_vector(room, WIDE)
    )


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
    transpose_into(values[: rows.shape[1]], start, stop, rows)


@inline
def find_tops(posteriors: Posteriors, first: int, size: int, labels: Labels | None) -> None:
    values = posteriors.values[: len(posteriors.cutoffs)]
    for i in range(0, size, WIDE):
        top = load_wide(values[0], i)
        if labels is None:
            for c in range(1, len(values)):
                top = maximum(load_wide(values[c], i), top)
        else:
            label = splat_wide(0.0)
            for c in range(1, len(values)):
                value = load_wide(values[c], i)
                top, label = maximum(value, top), where(value > top, float(c), label)
            _write_lanes(labels, first + i, size - i, label, posteriors.spare)
        store(posteriors.tops, i, top)


@inline
def _exponentiate(posteriors: Posteriors, size: int, keeps_all: bool) -> None:
    """Replace the logs by densities over the top one, and find the masses."""
    values, lowest = posteriors.values[: len(posteriors.cutoffs)], math.log(TINY) + 8
    for i in range(0, size, WIDE):
        top, mass = load_wide(posteriors.tops, i), splat_wide(0.0)
        for c in range(len(values)):
            below, share = load_wide(values[c], i) - top, splat_wide(0.0)
            counts = below > (lowest if keeps_all else max(posteriors.cutoffs[c], lowest))
            if lane_bits(counts) != 0:
                share = where(counts, quick_exp(below), 0.0)
            store(values[c], i, share)
            mass += share
        store(posteriors.masses, i, mass)


@inline
def _log_densities(posteriors: Posteriors, i: int) -> Wide:
    return load_wide(posteriors.tops, i) + log(load_wide(posteriors.masses, i))


@inline
def _log_likelihood(posteriors: Posteriors, weights: Doubles | None, first: int, size: int) -> float:
    """Rows of weight 1 have their masses multiplied up, so that one log serves many."""
    logs, product = splat_wide(0.0), splat_wide(1.0)
    for i in range(0, size, WIDE):
        if weights is None and i + WIDE <= size and lane_bits(product > _LARGEST_PRODUCT) == 0:
            logs, product = logs + load_wide(posteriors.tops, i), product * load_wide(posteriors.masses, i)
        else:
            weight = _weights_from(weights, first + i, size - i, posteriors.spare)
            logs = fma(weight, _log_densities(posteriors, i), logs)
    return total(logs + log(product) if weights is None and size >= WIDE else logs)


@inline
def _scale(values: Matrix, i: int, factor: Wide) -> None:
    for c in range(len(values)):
        store(values[c], i, load_wide(values[c], i) * factor)


@inline
def total_weight(values: Vector, size: int) -> float:
    running = splat_wide(0.0)
    for i in range(0, size, WIDE):
        running += load_wide(values, i)
    return total(running)


@helper
def _take_given(posteriors: Posteriors, weights: Doubles | None, first: int, given: Matrix) -> None:
    transpose_block(given, posteriors.values)
    for i in range(0, len(given), WIDE):
        weight = _weights_from(weights, first + i, len(given) - i, posteriors.spare)
        _scale(posteriors.values[: given.shape[1]], i, weight)


@helper
def _add_doubts(
    posteriors: Posteriors, weights: Doubles | None, first: int, size: int, doubts: Doubles
) -> None:
    """Minus the log of each row's highest responsibility; and the entropy of its responsibilities."""
    values, lowest = posteriors.values[: len(posteriors.cutoffs)], math.log(EPSILON) - 8
    of_labels, entropy = splat_wide(0.0), splat_wide(0.0)
    for i in range(0, size, WIDE):
        top, mass, logs = load_wide(posteriors.tops, i), splat_wide(0.0), splat_wide(0.0)
        for c in range(len(values)):
            below = load_wide(values[c], i) - top
            if lane_bits(below > lowest) != 0:
                share = where(below > lowest, quick_exp(below), 0.0)
                mass, logs = mass + share, fma(share, maximum(below, lowest), logs)
        weight, log_mass = _weights_from(weights, first + i, size - i, posteriors.spare), log(mass)
        of_labels, entropy = fma(weight, log_mass, of_labels), fma(weight, log_mass - logs / mass, entropy)
    doubts[0] += total(of_labels)
    doubts[1] += total(entropy)


@helper
def normalize(
    posteriors: Posteriors, weights: Doubles | None, first: int, size: int, outputs: Outputs
) -> float:
    """Turn log joint densities into weighted responsibilities, and return the log-likelihood.

    Each step sweeps the whole block, so that the CPU always has work that waits for nothing.
    """
    values, spare = posteriors.values[: len(posteriors.cutoffs)], posteriors.spare
    if outputs.given is not None:
        _take_given(posteriors, weights, first, outputs.given[first : first + size])
        return 0.0
    if outputs.table is not None and outputs.log_joint:
        _write_table(values, 0, size, outputs.table[first:])
    find_tops(posteriors, first, size, outputs.labels)
    if outputs.log_joint and outputs.log_densities is None:  # The tops are enough to show any overflow.
        return total_weight(posteriors.tops, size)
    if outputs.doubts is not None:
        _add_doubts(posteriors, weights, first, size, outputs.doubts)
        return 0.0
    _exponentiate(posteriors, size, outputs.table is not None)
    for i in range(0, size, WIDE):
        if outputs.log_densities is not None:
            _write_lanes(outputs.log_densities, first + i, size - i, _log_densities(posteriors, i), spare)
        scale = 1 / load_wide(posteriors.masses, i)
        if outputs.table is not None and not outputs.log_joint:
            _scale(values, i, scale)
            _write_table(values, i, min(i + WIDE, size), outputs.table[first:])
            scale = splat_wide(1.0)
        _scale(values, i, scale * _weights_from(weights, first + i, size - i, spare))
    return _log_likelihood(posteriors, weights, first, size)
