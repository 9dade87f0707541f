"""Choose the rows on which a default fit finds its start.

    very many rows of up to four columns      cells            `cells.py`
    a long pass over other rows               float32-start    a copy in float32, if that keeps enough digits
    otherwise                                                  the rows themselves

Plain k-means reads the stand-in, and after the search `approach.py` climbs on it. The last steps are exact.
"""

import math

import numpy as np

from ..._plans.paths import Method
from ..rows import Rows
from ..source import Columns, LocalSource, Source
from .cells import ROWS_A_CELL, cells_of

# By the number of columns: the fewest cells in all, and for each component.
_FEWEST_CELLS = {1: (1024, 32), 2: (1024, 32), 3: (2048, 64), 4: (4096, 128)}
# In nanoseconds. Shorter passes would not repay making cells; or leaving the kernel of small fits.
_SHORTEST_PASS_FOR_CELLS, _SHORTEST_PASS_FOR_FLOAT32 = 2e5, 5e5
# Cells that leave more than this share of the rows are not worth their error.
_MOST_POINTS = 0.3
# In a column's deviations, with its gulfs closed: float32 then keeps four digits of a typical value.
_FARTHEST_IN_FLOAT32 = 1e3
# Sums of squares of such values stay well within its range.
_FLOAT32_SIZES = 1e-10, 1e10


class StandIn(LocalSource):
    """Other rows for the same data, which is described as before."""

    def __init__(self, rows: Rows, original: LocalSource) -> None:
        super().__init__(rows)
        self.tally, self.columns = original.tally._replace(n_rows=len(rows.X)), original.columns


def stand_in_for(source: Source, k: int, row_cost: float) -> Source:
    """For a fit of k components, in whose passes a row takes `row_cost`."""
    if not isinstance(source, LocalSource) or isinstance(source, StandIn) or source.rows.patterns is not None:
        return source
    (n, d), cost = source.rows.X.shape, len(source.rows.X) * row_cost
    if d in _FEWEST_CELLS:
        count = 2 ** math.ceil(math.log2(max(_FEWEST_CELLS[d][0], _FEWEST_CELLS[d][1] * k)))
        pays = n >= ROWS_A_CELL * count and cost > _SHORTEST_PASS_FOR_CELLS
        if cells := Method.CELLS.tried(pays, lambda: source.derived(_in_cells, count)):
            return cells
    if source.rows.X.itemsize == 4:
        return source
    pays = cost > _SHORTEST_PASS_FOR_FLOAT32 and source.rows.may_be_copied
    return Method.FLOAT32_START.tried(pays, lambda: source.derived(_in_float32)) or source


def suits_float32(columns: Columns) -> bool:
    deviations, sizes = np.sqrt(columns.spreads), np.abs(columns.means) + np.sqrt(columns.variances)
    is_sound = (sizes <= _FARTHEST_IN_FLOAT32 * deviations) & (deviations > _FLOAT32_SIZES[0])
    return bool(((is_sound | (sizes == 0)) & (sizes < _FLOAT32_SIZES[1])).all())


def _in_cells(source: LocalSource, count: int) -> StandIn | None:
    cells = cells_of(source.rows, count, source.columns.spreads)
    is_few = len(cells.X) <= _MOST_POINTS * len(source.rows.X) or Method.CELLS.is_forced
    return StandIn(Rows(*cells), source) if is_few else None


def _in_float32(source: LocalSource) -> StandIn | None:
    return StandIn(source.rows.demoted(), source) if suits_float32(source.columns) else None
