"""Check a matrix of distances in one sweep along its rows, with no look down its columns.

If D is symmetric, then D @ v equals v @ D. For a random v, hardly any other matrix passes that test.

R. Freivalds, "Probabilistic machines can use less running time", IFIP Congress, 1977.
"""

from typing import NamedTuple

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
