"""The recursions in logs, which lose no path however unlikely it is for a time; and Viterbi's.

The table holds the log emissions at first. Each row then gets its scores, less their highest.
"""

import math

from ...._kernels.elementary import log, quick_exp
from ...._kernels.language import *
from .scaled_chain import Chain, cells_from, put_cells

_LOWEST = -700.0


@inline
def _best_steps(scores: Vector, transitions: Matrix, c: int) -> Vec:
    """Into a vector of states."""
    best = load(transitions[0], c) + scores[0]
    for i in range(1, len(scores)):
        best = maximum(load(transitions[i], c) + scores[i], best)
    return best


@inline
def _share(step: Vec, best: Vec) -> Vec:
    """0 into a state that nothing reaches."""
    return where(step - best > _LOWEST, quick_exp(step - best), 0.0)


@inline
def _mass_of_steps(scores: Vector, transitions: Matrix, c: int, best: Vec) -> Vec:
    """Over that of the best, and so at least 1."""
    mass = splat(0.0)
    for i in range(len(scores)):
        mass += _share(load(transitions[i], c) + scores[i], best)
    return maximum(mass, 1.0)


@inline
def _advance(chain: Chain, table: Matrix, t: int, sums_paths: bool) -> float:
    """Returns the highest score, which has been taken off."""
    row, tops = table[t], splat(-math.inf)
    for c in range(0, len(row), LANES):
        score = load(chain.initial, c)
        if not chain.begins[t]:
            score = _best_steps(table[t - 1], chain.transitions, c)
            if sums_paths:
                score += log(_mass_of_steps(table[t - 1], chain.transitions, c, score))
        score += cells_from(row, c)
        put_cells(row, c, score)
        tops = maximum(score, tops)
    top = largest(tops)
    for c in range(0, len(row), LANES):
        put_cells(row, c, cells_from(row, c) - top)
    return top


@float64_kernel
def filter_in_logs(chain: Chain, table: Matrix, start: int, stop: int, logs: Vector) -> None:
    """As `filter_scaled`, but the table gets logs."""
    for t in range(start, stop):
        row, top, masses = table[t], _advance(chain, table, t, True), splat(0.0)
        for c in range(0, len(row), LANES):
            masses += where(lane_numbers() < len(row) - c, _share(cells_from(row, c), splat(0.0)), 0.0)
        log_mass = math.log(total(masses))
        for c in range(0, len(row), LANES):
            put_cells(row, c, cells_from(row, c) - log_mass)
        logs[t] = top + log_mass


@float64_kernel
def smooth_in_logs(chain: Chain, table: Matrix, start: int, stop: int, steps: Matrix, parts: Matrix) -> None:
    """Turn the logs into smoothed probabilities, and add the expected `steps` between states."""
    k = table.shape[1]
    for t in range(stop - 1, start - 1, -1):
        row = table[t]
        if chain.begins[t + 1]:
            for c in range(0, k, LANES):
                put_cells(row, c, _share(cells_from(row, c), splat(0.0)))
            continue
        for i in range(k):
            store(parts[i], 0, splat(0.0))
        for c in range(0, k, LANES):
            best = _best_steps(row, chain.transitions, c)
            later = cells_from(table[t + 1], c) / _mass_of_steps(row, chain.transitions, c, best)
            for i in range(k):
                step = _share(load(chain.transitions[i], c) + row[i], best) * later
                store(steps[i], c, load(steps[i], c) + step)
                store(parts[i], 0, load(parts[i], 0) + step)
        for i in range(k):
            row[i] = total(load(parts[i], 0))


@float64_kernel
def score_best_paths(chain: Chain, table: Matrix, start: int, stop: int) -> float:
    """Returns what these rows add to the log joint density of the best path."""
    log_density = 0.0
    for t in range(start, stop):
        log_density += _advance(chain, table, t, False)
    return log_density


@float64_kernel
def trace_best_paths(chain: Chain, table: Matrix, start: int, stop: int, labels: Labels) -> None:
    """Each step back is found again from the scores, so no table of them is kept."""
    for t in range(stop - 1, start - 1, -1):
        best, label, is_last = -math.inf, 0, chain.begins[t + 1]
        arrivals = chain.arrivals[0 if is_last else labels[t + 1]]
        for i in range(table.shape[1]):
            score = table[t, i] if is_last else table[t, i] + arrivals[i]
            best, label = max(score, best), i if score > best else label
        labels[t] = label
