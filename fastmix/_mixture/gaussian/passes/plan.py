"""Choose how to make a Gaussian E-step.

    Whole iterations of a short fit              small-em          `small.py`
    A rough climb of many diagonal components    rosters           `rostered.py`
    The passes of a long climb
      tied covariances                           pooled-scatter    `pooled.py`
      most components far from most rows         grouped-rows      `grouped.py`
        diagonal ones                            column-order        the most telling columns first
    Any other pass                                                 `dense.py`
      missing cells                                                  with `gaps.py`
      many diagonal components                                       in a form of `forms.py`
        in many columns, for their densities     wide-diagonal         with sums about each mean
        otherwise                                squares
      tied covariances                           whiten-once         likewise
      thin ones in float32, for their sums       thin-sums           by `precision.py`
      many narrow full ones, for their sums      products            in a form of `forms.py`
      otherwise                                                      about each mean
    Passes of a fit of float32 rows, if long     float32-passes    `precision.py`; short ones are in float64
    The scores of a few rows                     few-rows          the same form, in one guarded kernel

The first line that applies is taken. All but `few-rows` are methods, since they round differently; `rosters`
also leave small shares out. A path keeps only its guard against cancellation. Where that refuses, the next
line is taken; and where float32 has too few digits, `precision.py` has the pass made in float64.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._geometry.layout import scattered_rows
from ...._plans.paths import Method, Shortcut
from ...._runtime.buffers import Array
from ...._runtime.inputs import are_few_plain_rows
from ...._runtime.pool import SHORTEST_RANGE
from ...kernels.linear_pass import Linear
from ...kernels.posteriors import Outputs
from ...model import Scorer
from ...rows import Rows
from ...source import Source
from ..kernels.density import FEW_COLUMNS
from ..kernels.gaussian_pass import Grouping
from ..parameters import GaussianParameters
from ..stats import GaussianStats
from ..structures import Structure
from . import dense, forms, grouped
from .dense import Components, row_cost
from .gaps import as_precisions
from .pooled import PooledPasses
from .precision import SHORTEST_FLOAT32_PASS, Promotion, can_score, in_pieces, score_in_pieces, thin_ones
from .rostered import RosteredPasses

# Features are made once for all components, which takes this many to repay. Sums of them have the
# components in the lanes, and need more.
_FEWEST_COMPONENTS_FOR_FEATURES, _FEWEST_COMPONENTS_FOR_SUMS, _MOST_COLUMNS_FOR_PRODUCTS = 6, 24, 16
_FEWEST_COMPONENTS_TO_WHITEN, _FEWEST_COLUMNS_TO_WHITEN = 3, 6
# From here on, a component had better sum only its own rows than have features made of them all.
_FEWEST_WIDE_COLUMNS = 96
# In nanoseconds. A shorter pass would not repay working out the products' form; or what a climb works out to
# speed up its later passes.
_SHORTEST_PASS_FOR_PRODUCTS, _SHORTEST_PREPARED_PASS = 3e6, 6e5
# In nanoseconds: a cheaper row of float64 would not repay being fetched out of order.
_CHEAPEST_GROUPED_ROW = 90
# Rows are grouped if, in a sample, less than this share of the pairs of a row and a component matter.
_MOST_LIVE_SHARE, _SAMPLE_ROWS = 0.45, 256
# Diagonal components must also be given up within this share of the columns, on average.
_MOST_READ_SHARE = 0.8
# Rosters pay for so many components and columns, if they hold less than this share of the pairs.
_FEWEST_ROSTERS, _FEWEST_ROSTERED_COLUMNS, _MOST_ENROLLED_SHARE = 6, 48, 0.5
# A grouping ages slowly, so it is made after 1, 8, 64, ... passes.
_REGROUPING_FACTOR = 8
# In nanoseconds: an iteration that is too short to share among threads; and the longest of a fit that is
# given one thread, while the others make other fits.
_LONGEST_SMALL_STEP, _LONGEST_LONE_STEP = 2 * SHORTEST_RANGE, 1e6


class EStep:
    """The E-steps of one fit, with what they keep from pass to pass once a climb has begun."""

    def __init__(self, source: Source) -> None:
        self._source, self._is_climbing, self._pooled = source, False, PooledPasses()
        self._promotion = Promotion(source.rows) if source.rows else None
        self._passes, self._next_grouping = 0, 1
        self.grouping: Grouping | None = None
        self._rostered: RosteredPasses | None = None

    def begin_climb(self) -> None:
        self._is_climbing, self.grouping = True, None
        self._passes, self._next_grouping = 0, 1

    @contextlib.contextmanager
    def roughly(self, k: int, structure: Structure) -> Iterator[None]:
        """For the passes of one rough climb. Its rosters would mislead any other model."""
        rows = self._source.rows
        if rows and _keeps_rosters(rows, k, structure):
            self._rostered = RosteredPasses(len(rows.X), k)
        try:
            yield
        finally:
            self._rostered = None

    def __call__(self, model: GaussianParameters) -> tuple[GaussianStats, Array]:
        """As much of the statistics as an M-step needs, and the labels."""
        if not (self._promotion and self._source.rows):
            return self._source.expect(model)
        labels, self._passes = self._source.rows.new_labels(), self._passes + 1
        attempt = functools.partial(self._attempt, model)
        return self._promotion.expect(attempt, Outputs(labels), _row_cost(model)), labels

    def _attempt(self, model: GaussianParameters, rows: Rows, outputs: Outputs) -> GaussianStats | None:
        is_whole, structure = len(rows.X) == self._source.tally.n_rows, model._structure
        if self._rostered and is_whole and can_score(model, rows):
            stats = self._rostered.expect(model, rows, outputs)
            if self._rostered.passes == 1 and not _are_short(self._rostered):
                self._rostered = None
            return stats
        if not (self._is_climbing and is_whole and rows.patterns is None):
            return _attempt(model, rows, outputs)
        is_long = len(rows.X) * _row_cost(model) > _SHORTEST_PREPARED_PASS
        if structure.shared and not structure.diagonal:
            pooled = functools.partial(self._pooled.expect, model, rows, outputs)
            if stats := Method.POOLED_SCATTER.tried(is_long, pooled):
                return stats
            if is_long and rows.X.itemsize == 4 and _pools_in_float64(model):
                return None
        if self._passes < self._next_grouping:
            return _attempt(model, rows, outputs, self.grouping)
        if not _groups_rows(model, rows, is_long):
            self.grouping, self._next_grouping = None, _REGROUPING_FACTOR * self._passes
            return _attempt(model, rows, outputs)
        log_densities = np.empty(len(rows.X))
        stats = _attempt(model, rows, outputs._replace(log_densities=log_densities), self.grouping)
        if stats and outputs.labels is not None:
            self.grouping = grouped.by_likeness(outputs.labels, log_densities)
            self._next_grouping = _REGROUPING_FACTOR * self._passes
        return stats


def climbs_in_kernel(rows: Rows, k: int, structure: Structure) -> bool:
    if rows.patterns is not None or structure.pooling is None:
        return False
    # The kernel works in float64, so float32 rows leave it sooner, unless the M-step would be slow outside.
    leaves_soon = rows.X.itemsize == 4 and not structure.constraint
    longest = SHORTEST_FLOAT32_PASS if leaves_soon else _LONGEST_SMALL_STEP
    return Method.SMALL_EM.is_taken(_step_cost(rows, k, structure) < longest)


def suits_one_thread(rows: Rows, k: int, structure: Structure) -> bool:
    """Whether such fits had better run side by side."""
    return _step_cost(rows, k, structure) < _LONGEST_LONE_STEP


def expect(
    model: GaussianParameters, rows: Rows, outputs: Outputs, grouping: Grouping | None = None
) -> GaussianStats:
    stats = _attempt(model, rows, outputs, grouping)
    return stats or in_pieces(functools.partial(_attempt, model), rows, outputs)


def score(model: GaussianParameters, rows: Rows, outputs: Outputs) -> None:
    if can_score(model, rows):
        return dense.score(_components(model, rows), rows, outputs)
    score_in_pieces(functools.partial(score, model), rows, outputs)


def conditional_means(model: GaussianParameters, rows: Rows, given: Array | None = None) -> Array:
    """Responsibilities may be `given` for float64 rows."""
    if not can_score(model, rows):
        pieces = [conditional_means(model, piece) for _, piece in rows.in_float64()]
        return np.concatenate(pieces, dtype=np.float32)
    means = np.zeros_like(rows.X)
    dense.score(_components(model, rows), rows, Outputs(given=given), means)
    return means


def scores_in_one_call(X: Any, d: int) -> bool:
    return are_few_plain_rows(X, d) and Shortcut.FEW_ROWS.is_taken(True)


def scorer_of_few(model: GaussianParameters, like: Rows) -> Scorer | None:
    """For any few rows of this dtype."""
    return dense.scorer_of_few(_components(model, like)) if can_score(model, like) else None


def _components(model: GaussianParameters, rows: Rows) -> Components:
    return _in_best_form(_about_means(model, rows), model, rows, for_sums=False)


def _in_best_form(
    components: Components, model: GaussianParameters, rows: Rows, for_sums: bool
) -> Components:
    (k, d), dtype, structure = model.means.shape, rows.X.dtype, model._structure
    fewest_for_sums = _FEWEST_COMPONENTS_FOR_SUMS * (2 if d <= FEW_COLUMNS else 1)
    are_many = k >= (fewest_for_sums if for_sums else _FEWEST_COMPONENTS_FOR_FEATURES)
    if rows.patterns is not None:
        return components._replace(precisions=as_precisions(model._precisions, structure.diagonal))
    if structure.diagonal:
        linear = Method.SQUARES.tried(are_many, lambda: forms.in_squares(forms.centered(model, dtype)))
    elif components.whitened or not for_sums:
        return components
    else:
        is_long = len(rows.X) * _row_cost(model) > _SHORTEST_PASS_FOR_PRODUCTS
        pays = are_many and is_long and d <= _MOST_COLUMNS_FOR_PRODUCTS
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


def _attempt(
    model: GaussianParameters, rows: Rows, outputs: Outputs, grouping: Grouping | None = None
) -> GaussianStats | None:
    thin = thin_ones(model, rows)
    if thin is None and not can_score(model, rows):
        return None
    components = _about_means(model, rows)._replace(thin=thin)
    if grouping is None:
        if squares := _wide_squares(model, rows):
            return dense.expect_wide_diagonal(components, squares, rows, outputs, model.covariance)
        components = components if thin is not None else _in_best_form(components, model, rows, True)
        return dense.expect(components, rows, outputs, model.covariance)
    if model._structure.diagonal and Method.COLUMN_ORDER.is_taken(True):
        grouping = grouping._replace(columns=grouped.most_telling_first(model))
    return grouped.expect(model, components, rows, grouping, outputs)


def _wide_squares(model: GaussianParameters, rows: Rows) -> Linear | None:
    if not model._structure.diagonal or rows.patterns is not None:
        return None
    k, d = model.means.shape
    pays = k >= _FEWEST_COMPONENTS_FOR_FEATURES and d >= _FEWEST_WIDE_COLUMNS
    return Method.WIDE_DIAGONAL.tried(
        pays, lambda: forms.in_squares(forms.centered(model, rows.X.dtype), for_densities=True)
    )


def _keeps_rosters(rows: Rows, k: int, structure: Structure) -> bool:
    if not structure.diagonal or rows.patterns is not None:
        return False
    n, d = rows.X.shape
    is_long = n * row_cost(k, d, True) > _SHORTEST_PREPARED_PASS
    return Method.ROSTERS.is_taken(is_long and k >= _FEWEST_ROSTERS and d >= _FEWEST_ROSTERED_COLUMNS)


def _are_short(rostered: RosteredPasses) -> bool:
    return rostered.enrolled_share < _MOST_ENROLLED_SHARE or Method.ROSTERS.is_forced


def _groups_rows(model: GaussianParameters, rows: Rows, is_long: bool) -> bool:
    X = rows.X
    if len(X) >= 2**31:
        return False
    may_pay = is_long and _row_cost(model) * X.itemsize / 8 >= _CHEAPEST_GROUPED_ROW
    return Method.GROUPED_ROWS.is_taken(may_pay and _are_most_far(model, X))


def _are_most_far(model: GaussianParameters, X: Array) -> bool:
    table = model._table(Rows(scattered_rows(X, _SAMPLE_ROWS)), log_joint=True)
    marks = table.max(axis=1, keepdims=True) + model._cutoffs(X.dtype)
    if (table > marks).mean() >= _MOST_LIVE_SHARE:
        return False
    if not model._structure.diagonal:
        return True
    # Diagonal densities have a quicker form, so these must also be given up well before their last column.
    offsets = np.maximum(model._offsets, np.finfo(X.dtype).min)
    with np.errstate(all="ignore"):
        return bool(np.fmin(np.fmax((offsets - marks) / (offsets - table), 0), 1).mean() < _MOST_READ_SHARE)


def _pools_in_float64(model: GaussianParameters) -> bool:
    """That would be quicker than any other pass in float32."""
    form = forms.without_shared_square(forms.centered(model, np.dtype(np.float64)))
    return form is not None and Method.POOLED_SCATTER.is_allowed(True)


def _row_cost(model: GaussianParameters) -> float:
    return row_cost(len(model.weights), model.means.shape[1], model._structure.diagonal)


def _step_cost(rows: Rows, k: int, structure: Structure) -> float:
    n, d = rows.X.shape
    m_step_cost = 0 if structure.diagonal else 0.1 * k * d**3
    return n * row_cost(k, d, structure.diagonal) + m_step_cost
