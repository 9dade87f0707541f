"""Centres for summaries, in the terms of the table that the caller gave."""

import numpy as np

from .._runtime.buffers import Array
from .._runtime.tables import as_dates
from .gower.scale import GowerScale


def decoded(rows: Array, scale: GowerScale | None) -> Array:
    """Rows that Gower's distance has encoded, with their categories and dates back, or None if unknown."""
    if scale is None or (not scale.dates and all(known is None for known in scale.categories)):
        return rows
    cells = rows.astype(object)
    for j, known in enumerate(scale.categories):
        if known is not None:
            cells[:, j] = [known[int(code)] if code < len(known) else None for code in rows[:, j]]
        elif j in scale.dates:
            cells[:, j] = as_dates(rows[:, j]).tolist()
    return cells


def units_of(scale: GowerScale | None) -> Array | float:
    """The variances by which the columns compare under the metric."""
    return 1.0 if scale is None else np.where(scale.ranges > 0, scale.ranges, 1) ** 2


def typical_rows(
    rows: Array, labels: Array, k: int, weights: Array | None, scale: GowerScale | None
) -> Array:
    return decoded(typical_codes(rows, labels, k, weights, scale), scale)


def typical_codes(
    rows: Array, labels: Array, k: int, weights: Array | None, scale: GowerScale | None
) -> Array:
    """Each cluster's mean, or its commonest category. Noise and missing cells do not count."""
    typical = np.full((k, rows.shape[1]), np.nan)
    weights = np.ones(len(rows)) if weights is None else weights
    for j, column in enumerate(rows.T):
        counts = (labels >= 0) & (weights > 0) & ~np.isnan(column)
        owners, cells, masses = labels[counts], column[counts], weights[counts]
        if scale is None or scale.categories[j] is None:
            totals = np.bincount(owners, masses, k)
            np.divide(np.bincount(owners, masses * cells, k), totals, out=typical[:, j], where=totals > 0)
        elif len(cells):
            clusters, codes = _commonest(owners, cells.astype(np.int64), masses)
            typical[clusters, j] = codes
    return typical


def _commonest(labels: Array, codes: Array, weights: Array) -> tuple[Array, Array]:
    """The labels that occur, and the code of most weight under each."""
    n_codes = codes.max() + 1
    pairs, places = np.unique(labels.astype(np.int64) * n_codes + codes, return_inverse=True)
    heaviest_first = pairs[np.argsort(-np.bincount(places, weights), kind="stable")]
    clusters, firsts = np.unique(heaviest_first // n_codes, return_index=True)
    return clusters, heaviest_first[firsts] % n_codes
