"""Choose how to make a Gaussian E-step.

    Whole iterations of a short fit              small-em          `small.py`
      or of a longer one, beside other fits      lone-em             likewise
    The passes of a long climb
      tied covariances                           pooled-scatter    `pooled.py`
      most components far from most rows         grouped-rows      `grouped.py`
        diagonal ones                            column-order        the most telling columns first
    Any other pass                                                 `dense.py`
      missing cells                                                  with `gaps.py`
      many diagonal components                   squares             in a form of `forms.py`
      tied covariances                           whiten-once         likewise
      many narrow full ones, for their sums      products            likewise
      otherwise                                                      about each mean
    The scores of a few rows                     few-rows          the same form, in one guarded kernel

The first line that applies is taken. All but `few-rows` are methods, since they round differently. A path
keeps only its guard against cancellation. Where that refuses, the next line is taken; and where float32 has
too few digits, the pass is made on pieces in float64.
"""

import functools
import math
import operator
from typing import Any

import numpy as np

from ...._plans.paths import Method, Shortcut
from ...._runtime.buffers import Array
from ...._runtime.inputs import are_few_plain_rows
from ...._runtime.pool import SHORTEST_RANGE
from ...kernels.posteriors import Outputs
from ...model import Scorer
from ...rows import Rows, outputs_of
from ...source import Source
from ..kernels.gaussian_pass import Grouping
from ..parameters import GaussianParameters
from ..stats import FLOAT32_THINNESS, GaussianStats
from ..structures import Structure
from . import dense, forms, grouped
from .dense import Components, row_cost
from .gaps import as_precisions
from .pooled import PooledPasses

# Features are made once for all components, which takes this many to repay.
_FEWEST_COMPONENTS_FOR_FEATURES, _MOST_COLUMNS_FOR_PRODUCTS = 6, 16
_FEWEST_COMPONENTS_TO_WHITEN, _FEWEST_COLUMNS_TO_WHITEN = 3, 6
# In nanoseconds. A shorter pass would not repay working out the products' form; or what a climb works out to
# speed up its later passes.
_SHORTEST_PASS_FOR_PRODUCTS, _SHORTEST_PREPARED_PASS = 8e6, 2e6
# In nanoseconds: a cheaper row of float64 would not repay being fetched out of order.
_CHEAPEST_GROUPED_ROW = 200
# Rows are grouped if, in a sample, less than this share of the pairs of a row and a component matter.
_MOST_LIVE_SHARE, _SAMPLE_ROWS = 0.45, 256
# A grouping ages slowly, so it is made after 1, 8, 64, ... passes.
_REGROUPING_FACTOR = 8
# In nanoseconds: an iteration that is too short to share among threads; and the longest of a fit that is
# given one thread, while the others make other fits.
_LONGEST_SMALL_STEP, _LONGEST_LONE_STEP = 2 * SHORTEST_RANGE, 3e6


class EStep:
    """The E-steps of one fit, with what they keep from pass to pass once a climb has begun."""

    def __init__(self, source: Source) -> None:
        self._source, self._is_climbing = source, False
        self._rows = source.rows if source.rows and source.rows.patterns is None else None
        self._pooled = PooledPasses(self._rows) if self._rows else None
        self._passes, self._next_grouping = 0, 1
        self.grouping: Grouping | None = None

    def begin_climb(self) -> None:
        self._is_climbing, self.grouping = True, None
        self._passes, self._next_grouping = 0, 1

    def __call__(self, model: GaussianParameters) -> tuple[GaussianStats, Array]:
        """As much of the statistics as an M-step needs, and the labels."""
        rows, pooled, structure = self._rows, self._pooled, model._structure
        if not (self._is_climbing and rows and pooled):
            return self._source.expect(model)
        is_long = len(rows.X) * _row_cost(model) > _SHORTEST_PREPARED_PASS
        labels, is_tied = rows.new_labels(), structure.shared and not structure.diagonal
        if is_tied and (stats := Method.POOLED_SCATTER.tried(is_long, lambda: pooled.expect(model, labels))):
            return stats, labels
        self._passes += 1
        if self._passes < self._next_grouping:
            return expect(model, rows, Outputs(labels), self.grouping), labels
        self._next_grouping *= _REGROUPING_FACTOR
        if not _groups_rows(model, rows, is_long):
            self.grouping = None
            return expect(model, rows, Outputs(labels)), labels
        log_densities = np.empty(len(labels))
        stats = expect(model, rows, Outputs(labels, log_densities), self.grouping)
        self.grouping = grouped.by_likeness(labels, log_densities)
        return stats, labels


def climbs_in_kernel(rows: Rows, k: int, structure: Structure, side_by_side: bool) -> bool:
    """If fits run `side_by_side`, the other threads are busy, so longer iterations may stay on one."""
    if rows.patterns is not None or structure.pooling is None:
        return False
    cost = _step_cost(rows, k, structure)
    if Method.SMALL_EM.is_taken(cost < _LONGEST_SMALL_STEP):
        return True
    return side_by_side and cost >= _LONGEST_SMALL_STEP and Method.LONE_EM.is_taken(cost < _LONGEST_LONE_STEP)


def suits_one_thread(rows: Rows, k: int, structure: Structure) -> bool:
    """Whether such fits had better run side by side."""
    return _step_cost(rows, k, structure) < _LONGEST_LONE_STEP


def expect(
    model: GaussianParameters, rows: Rows, outputs: Outputs, grouping: Grouping | None = None
) -> GaussianStats:
    if not _needs_float64(model, rows):
        if grouping is None:
            stats = dense.expect(_components(model, rows, for_sums=True), rows, outputs, model.covariance)
        else:
            stats = _expect_grouped(model, rows, outputs, grouping)
        if not stats._is_too_thin_for(rows.X.dtype):
            return stats
    pieces = (expect(model, piece, outputs_of(outputs, part)) for part, piece in rows.in_float64())
    return functools.reduce(operator.add, pieces)


def score(model: GaussianParameters, rows: Rows, outputs: Outputs) -> None:
    if not _needs_float64(model, rows):
        return dense.score(_components(model, rows), rows, outputs)
    for part, piece in rows.in_float64():
        own = outputs_of(outputs, part)
        if own.table is None:
            score(model, piece, own)
        else:
            score(model, piece, own._replace(table=(table := np.empty(own.table.shape))))
            own.table[:] = np.maximum(table, np.finfo(np.float32).min)


def conditional_means(model: GaussianParameters, rows: Rows) -> Array:
    if _needs_float64(model, rows):
        pieces = [conditional_means(model, piece) for _, piece in rows.in_float64()]
        return np.concatenate(pieces, dtype=np.float32)
    means = np.zeros_like(rows.X)
    dense.score(_components(model, rows), rows, Outputs(), means)
    return means


def scores_in_one_call(X: Any, d: int) -> bool:
    return are_few_plain_rows(X, d) and Shortcut.FEW_ROWS.is_taken(True)


def scorer_of_few(model: GaussianParameters, like: Rows) -> Scorer | None:
    """For any few rows of this dtype."""
    return None if _needs_float64(model, like) else dense.scorer_of_few(_components(model, like))


def _components(model: GaussianParameters, rows: Rows, for_sums: bool = False) -> Components:
    (k, d), dtype, structure = model.means.shape, rows.X.dtype, model._structure
    components, are_many = _about_means(model, rows), k >= _FEWEST_COMPONENTS_FOR_FEATURES
    if rows.patterns is not None:
        return components._replace(precisions=as_precisions(model._precisions, structure.diagonal))
    if structure.diagonal:
        linear = Method.SQUARES.tried(are_many, lambda: forms.in_squares(forms.centered(model, dtype)))
    elif components.whitened or not for_sums:
        return components
    else:
        is_long = len(rows.X) * _row_cost(model) > _SHORTEST_PASS_FOR_PRODUCTS
        pays = are_many and is_long and d <= min(k + 2, _MOST_COLUMNS_FOR_PRODUCTS)
        linear = Method.PRODUCTS.tried(pays, lambda: forms.in_products(forms.centered(model, dtype)))
    return components._replace(linear=linear) if linear else components


def _about_means(model: GaussianParameters, rows: Rows) -> Components:
    """In a form that measures each row's distance from each mean."""
    (k, d), dtype, structure, whitened = model.means.shape, rows.X.dtype, model._structure, None
    gaussians = forms.plain(model, dtype)
    if structure.shared and not structure.diagonal and rows.patterns is None:
        pays = k >= _FEWEST_COMPONENTS_TO_WHITEN and d >= _FEWEST_COLUMNS_TO_WHITEN
        whitened = Method.WHITEN_ONCE.tried(pays, lambda: forms.whitened_once(forms.centered(model, dtype)))
    return Components(gaussians, model._cutoffs(dtype), whitened=whitened)


def _expect_grouped(
    model: GaussianParameters, rows: Rows, outputs: Outputs, grouping: Grouping
) -> GaussianStats:
    components = _about_means(model, rows)
    if model._structure.diagonal and Method.COLUMN_ORDER.is_taken(True):
        grouping = grouping._replace(columns=grouped.most_telling_first(model))
    return grouped.expect(model, components, rows, grouping, outputs)


def _groups_rows(model: GaussianParameters, rows: Rows, is_long: bool) -> bool:
    X = rows.X
    if len(X) >= 2**31:
        return False
    may_pay = is_long and _row_cost(model) * X.itemsize / 8 >= _CHEAPEST_GROUPED_ROW
    return Method.GROUPED_ROWS.is_taken(may_pay and _live_share(model, X) < _MOST_LIVE_SHARE)


def _live_share(model: GaussianParameters, X: Array) -> float:
    table = model._table(Rows(X[:: math.ceil(len(X) / _SAMPLE_ROWS)].copy()), log_joint=True)
    return float((table - table.max(axis=1, keepdims=True) > model._cutoffs(X.dtype)).mean())


def _needs_float64(model: GaussianParameters, rows: Rows) -> bool:
    """Whether they are float32, and have gaps to solve for or too few digits to be whitened."""
    single = rows.X.itemsize == 4
    return single and (rows.patterns is not None or model._cancellation * FLOAT32_THINNESS > 1)


def _row_cost(model: GaussianParameters) -> float:
    return row_cost(len(model.weights), model.means.shape[1], model._structure.diagonal)


def _step_cost(rows: Rows, k: int, structure: Structure) -> float:
    n, d = rows.X.shape
    m_step_cost = 0 if structure.diagonal else 0.3 * k * d**3
    return n * row_cost(k, d, structure.diagonal) + m_step_cost
