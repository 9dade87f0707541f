"""The E-step of a model that is built of others.

Its parts fill a table of log joint densities. That gives the responsibilities, under which each part then
sums its own statistics. So a part needs no kernel of its own, at the price of a table (n, k) and a second
pass.
"""

import abc
from typing import Any

import numpy as np

from ..._runtime.buffers import Array, part_of
from ..._runtime.pool import row_ranges, sum_each
from ..kernels.posteriors import Outputs
from ..model import Model, stats_under
from ..rows import Rows, assert_room_for, outputs_of, require_finite
from .kernels.table_pass import table_pass

# In nanoseconds for each entry of the table.
_ENTRY_COST = 3.0


class TabledModel(Model):
    _needs_float64 = True

    @abc.abstractmethod
    def _log_joints(self, rows: Rows) -> tuple[Array, Array | None]:
        """New arrays, of the components (n, k) and of any noise (n,)."""

    @abc.abstractmethod
    def _stats_given(self, rows: Rows, resp: Array) -> Any: ...

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        _share_out(*self._log_joints(rows), rows, outputs)

    def _expect(self, rows: Rows, outputs: Outputs) -> Any:
        table, of_noise = self._log_joints(rows)
        log_likelihood = _share_out(table, of_noise, rows, outputs._replace(table=table))
        return stats_under(self, rows, table, log_likelihood)


def _share_out(log_joints: Array, of_noise: Array | None, rows: Rows, outputs: Outputs) -> float:
    n, k = log_joints.shape
    assert n == len(rows.X) and (of_noise is None or of_noise.shape == (n,))
    assert_room_for(outputs, n, k)

    def run(part: slice) -> float:
        weights = part_of(rows.weights, part)
        return table_pass(log_joints[part], part_of(of_noise, part), weights, outputs_of(outputs, part))

    require_finite(log_likelihood := sum_each(run, row_ranges(n, _ENTRY_COST * k)), rows)
    if of_noise is not None and outputs.labels is not None:
        np.putmask(outputs.labels, outputs.labels == k, -1)
    return log_likelihood * rows.scale
