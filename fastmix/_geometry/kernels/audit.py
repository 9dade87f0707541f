"""Check a matrix of distances in one sweep along its rows, with no look down its columns.

If D is symmetric, then D @ v equals v @ D. For a random v, hardly any other matrix passes that test.

R. Freivalds, "Probabilistic machines can use less running time", IFIP Congress, 1977.
"""

from typing import NamedTuple

from ..._kernels.blocks import load_padded
from ..._kernels.language import *


class Audit(NamedTuple):
    """The `probes` v, and sums for D @ v and v @ D, all padded. `extremes` are D's least and greatest."""

    probes: Vector
    by_row: Doubles
    by_column: Doubles
    extremes: Doubles


@inline
def audit_cells(
    cells: Vec, probe: Vec, j: int, audit: Audit, product: Vec, low: Vec, high: Vec
) -> tuple[Vec, Vec, Vec]:
    """Take in a row's cells from column j, and return its running figures. NaN shows in the sums."""
    add_to(audit.by_column, j, cells * probe)
    return fma(cells, load(audit.probes, j), product), minimum(cells, low), maximum(cells, high)


@inline
def close_row(i: int, audit: Audit, product: Vec, low: Vec, high: Vec) -> None:
    audit.by_row[i] += total(product)
    audit.extremes[0] = min(audit.extremes[0], smallest(low))
    audit.extremes[1] = max(audit.extremes[1], largest(high))


@kernel
def audit_rows(D: Matrix, start: int, stop: int, audit: Audit) -> None:
    for i in range(start, stop):
        row, probe = D[i], splat(audit.probes[i])
        product = low = high = splat(0.0)
        for j in range(0, len(row), LANES):
            prefetch(row, j + 64 * LINE)
            product, low, high = audit_cells(load_padded(row, j), probe, j, audit, product, low, high)
        close_row(i, audit, product, low, high)
