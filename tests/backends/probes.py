"""Kernels that expose the dialect's primitives and statements to the tests."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fastmix._kernels.elementary import exp, log, quick_exp
from fastmix._kernels.language import *


class Scaled(NamedTuple):
    values: Vector
    factor: float


class Nested(NamedTuple):
    inner: Scaled
    shift: int


@kernel
def widths(like: Vector) -> tuple[int, int, bool, float, float]:
    return LANES, WIDE, SINGLE, EPSILON, TINY


@inline
def _lanewise(a: Lanes, b: Lanes, out: Matrix, i: int) -> None:
    store(out[0], i, a + b)
    store(out[1], i, a - 2)
    store(out[2], i, 3 * a * b)
    store(out[3], i, -a / b)
    store(out[4], i, sqrt(abs(a)))
    store(out[5], i, minimum(a, b))
    store(out[6], i, maximum(a, b))
    store(out[7], i, where((a < b) & (a >= 0), a, 7.0))
    store(out[8], i, where((a > b) | (a == 1), 1.0, b))
    store(out[9], i, where((a <= b) & (a != b), a, b))
    store(out[10], i, fma(a, b, 1.0))
    store(out[11], i, fnma(a, 2.0, b))


@kernel
def lanewise(a: Vector, b: Vector, narrow: Matrix, wide: Matrix) -> None:
    for i in range(0, len(a), LANES):
        _lanewise(load(a, i), load_like(splat(0.0), b, i), narrow, i)
    for i in range(0, len(a), WIDE):
        _lanewise(load_wide(a, i), load_like(splat_wide(0.0), b, i), wide, i)


@kernel
def exp_and_log(exponents: Vector, positives: Vector, out: Matrix) -> None:
    for i in range(0, len(exponents), WIDE):
        store(out[0], i, exp(load_wide(exponents, i)))
    for i in range(0, len(positives), LANES):
        store(out[1], i, log(load(positives, i)))


@inline
def _summarize(v: Lanes, numbers: Lanes, out: Doubles) -> None:
    out[0], out[1], out[2] = total(v), smallest(v), largest(v)
    out[3], out[4] = lane(v, int(largest(numbers))), count_bits(lane_bits(v > 0))
    for position in lanes_where(v > 0):
        out[5] += position


@kernel
def summarize(values: Vector, out: DoubleMatrix) -> None:
    _summarize(load(values, 0), lane_numbers(), out[0])
    _summarize(load_wide(values, 0), lane_numbers_wide(), out[1])


@kernel
def convert(values: Vector, labels: Labels, doubles: DoubleMatrix, out: Matrix, rounded: Labels) -> None:
    for i in range(0, len(values), WIDE):
        store(out[0], i, load_wide(labels, i) + load_wide(doubles[0], i))
        store(doubles[1], i, load_wide(values, i))
        add_to(doubles[2], i, load_wide(values, i))
    for i in range(0, len(values), LANES):
        prefetch(values, i + 100_000)
        store(out[1], i, gather(values, labels, i))
        store(rounded, i, load(values, i))
        add_to(doubles[2], i, load(values, i))


@kernel
def partial(values: Vector, count: int, out: Matrix) -> None:
    store(out[0], 0, load_first(values, 0, count))
    store_first(out[1], 0, count, splat(5.0))


@kernel
def transpose_few(source: Matrix, target: Matrix) -> None:
    for i in range(0, len(source), LANES):
        transpose_narrow(source, i, target)


@kernel
def part_lanes(values: Vector, out: Matrix) -> None:
    for i in range(0, len(values) // 2, LANES):
        early, late = load(values, 2 * i), load(values, 2 * i + LANES)
        store(out[0], i, even_lanes(early, late))
        store(out[1], i, odd_lanes(early, late))


@kernel
def quick_exponentials(exponents: Vector, out: Vector) -> None:
    for i in range(0, len(exponents), WIDE):
        store(out, i, quick_exp(load_wide(exponents, i)))


@kernel
def transpose(source: Matrix, target: Matrix) -> None:
    for i in range(0, len(source), LANES):
        for j in range(0, source.shape[1], LANES):
            transpose_tile(source, i, j, target)


@helper
def _divide(a: int, b: int) -> tuple[int, int]:
    return a // b, a % b


@kernel
def integers(a: int, b: int, out: Indices) -> float:
    out[0], out[1] = _divide(a, b)
    out[2], out[3], out[4] = min(a, b, 3), max(a, b), abs(a)
    out[5], out[6], out[7] = (1 << 40) + (a >> 1), (a & b) ^ (a | 5), lowest_bit(a)
    out[8] = int(a / b) + (a < b <= 3)
    out[9] = replace_if(out, 10, 0, a) + 2 * replace_if(out, 11, 1, a)
    return a / b


@kernel
def libm(x: float, like: Vector) -> tuple[float, float, float]:
    others = math.exp(x) + math.log(x) + math.log1p(x) + math.sin(x) + math.cos(x) + math.asin(x)
    return others + math.pow(x, 1.5) + sqrt(x), to_real(x), fma(x, 2.0, math.inf)


@kernel
def control_flow(record: Nested, stack: Stack, flags: Flags) -> float:
    result = 0.0
    for i in range(len(record.inner.values) - 1, -1, -2):
        if i == 3:
            continue
        if i < 1 or not flags[i]:
            break
        result = result * 2 + record.inner.values[1:][i - 1] * record.inner.factor
    flags[0] = result > 0 and stack.shape[2] == 4
    a, b = 1, 2
    while True:
        a, b = b, a + b
        if b > 50:
            return result + stack[1:][0, 2, 3] + (b if record.shift > 0 else -b)


@helper
def _read_vector(values: Vector, position: int) -> float:
    return total(load(values, position))


@kernel
def stray(values: Vector, rows: Matrix, labels: Labels, kind: int, position: int) -> float:
    if kind == 0:
        return values[position]
    if kind == 1:
        return _read_vector(values, position)
    if kind == 2:
        store(values, position, splat_wide(0.0))
    if kind == 3:
        return rows[0, position]
    if kind == 4:
        return len(values[:position])
    if kind == 5:
        store_first(values, position, 1, splat(0.0))
    if kind == 6:
        labels[0] = position
        return total(gather(values, labels, 0))
    return 0.0


@inline
def _powers(x: Lanes) -> list[Lanes]:
    powers = [x for _ in unrolled(3)]
    for t in unrolled(1, 3):
        for later in unrolled(t, 3):
            powers[later] *= x
    return powers


@kernel
def lists(row: Vector, out: Matrix) -> None:
    powers = _powers(load(row, 0))
    targets = [out[2 - t] for t in unrolled(3)]
    for t in unrolled(3):
        store(targets[t], 0, powers[t] + t)


@inline
def _plus(running: float, value: float) -> float:
    return running + value


@helper
def _times(running: float, value: float) -> float:
    return running * value


@helper
def _fold(combine: Callable[[float, float], float], row: Vector) -> float:
    running = row[0]
    for j in range(1, len(row)):
        running = combine(running, row[j])
    return running


@kernel
def folds(row: Vector) -> tuple[float, float]:
    return _fold(_plus, row), _fold(_times, row)


@kernel
def optionals(like: Vector, weights: Doubles | None, nested: Nested | None) -> tuple[float, float]:
    first = -1.0 if weights is None else weights[0]
    return first, nested.inner.values[0] * nested.inner.factor if nested is not None else -2.0


@kernel
def byte_products(
    like: Vector, block: LabelMatrix, rows: LabelMatrix, picks: Labels, out: LabelMatrix
) -> bool:
    for i in range(0, MAX_WIDE, WIDE):
        dot_bytes(block, i, rows, picks, out[i // WIDE])
    return multiplies_bytes()


@kernel
def narrowed(values: Vector, words: Labels) -> None:
    for j in range(0, len(values), LANES):
        store_bytes(words, j + 1, load(values, j))
