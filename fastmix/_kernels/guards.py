"""Checks of values, for kernels that take the user's own arrays."""

from .language import *

BAD_ROWS = "X has NaN, infinity or values whose squares overflow: above 1e15 in float32, or 1e140 in float64"
BAD_WEIGHTS = (
    "sample_weight must have a weight for each row, none negative, and the largest from 1e-15 to 1e15"
)


@kernel
def largest_size(cells: Vector) -> float:
    """max |cells|, in one pass; NaN if any is NaN or infinite."""
    whole, top, faults = len(cells) - len(cells) % WIDE, splat_wide(0.0), splat_wide(0.0)
    for i in range(0, whole, WIDE):
        values = load_wide(cells, i)
        top, faults = maximum(abs(values), top), fma(values, 0.0, faults)
    result, fault = largest(top), total(faults)
    for i in range(whole, len(cells)):
        result, fault = max(result, abs(cells[i])), fault + 0.0 * cells[i]
    return result + fault


@inline
def can_be_squared(X: Matrix) -> bool:
    """Whether its values are finite, and small enough for sums of their squares to be."""
    return largest_size(flattened(X)) <= (1e15 if SINGLE else 1e140)


@helper
def are_within(values: Vector | Doubles, low: float, high: float) -> bool:
    """Both ends are inside, and NaN is not."""
    inside = 0
    for i in range(len(values)):
        inside += int(values[i] >= low) & int(values[i] <= high)
    return inside == len(values)


@helper
def are_below(positions: Labels | Indices, stop: int) -> bool:
    """Whether all are from 0 to `stop` - 1."""
    inside = 0
    for i in range(len(positions)):
        inside += int(positions[i] >= 0) & int(positions[i] < stop)
    return inside == len(positions)


@inline
def are_weights(weights: Doubles | None, n: int) -> bool:
    """Within the limits, float32 holds their products. They may also be absent, or all 0."""
    if weights is None:
        return True
    is_tiny = are_within(weights, 0.0, 0.99e-15) and not are_within(weights, 0.0, 0.0)
    return len(weights) == n and are_within(weights, 0.0, 1e15) and not is_tiny


@inline
def has_shape(matrix: Matrix | DoubleMatrix, rows: int, columns: int) -> bool:
    return len(matrix) == rows and matrix.shape[1] == columns
