"""What the Gaussian pass over rows with missing cells needs besides the model: its layout, and ranges."""

import itertools
import math

import numpy as np

from ...._runtime.buffers import CACHE_LINE, Array, aligned_zeros, round_up
from ...._runtime.pool import row_ranges
from ...rows import Rows
from ..kernels.missing_pass import Precisions

_LINE = CACHE_LINE // 8


def as_precisions(matrices: Array, diagonal: bool) -> Precisions:
    k = len(matrices)
    interleaved = aligned_zeros((*matrices.shape[1:], round_up(k, _LINE)))
    interleaved[..., :k] = (np.log(matrices) if diagonal else matrices).transpose(1, 2, 0)
    interleaved[..., k:] = interleaved[..., :1]
    return Precisions(matrices, interleaved)


def ranges_by_pattern(rows: Rows, k: int, row_cost: float, setup_cost: float) -> list[slice]:
    """Ranges of about equal work, where each new pattern has k matrices to invert."""
    assert rows.patterns is not None
    n, m = len(rows.X), rows.most_missing
    pattern_cost = round_up(k, _LINE) * (5 + m**2 + 0.1 * m**3)
    work = n * row_cost + int(rows.patterns[-1] - rows.patterns[0]) * pattern_cost
    count = len(row_ranges(n, work / n, 1, setup_cost))
    if count == 1:
        return [slice(0, n)]
    step = math.ceil(n / count / 64)
    spent = np.arange(0, n, step) * row_cost + (rows.patterns[::step] - rows.patterns[0]) * pattern_cost
    starts = np.unique(spent.searchsorted(np.linspace(0, spent[-1], count, endpoint=False))) * step
    return [slice(*ends) for ends in itertools.pairwise([*starts.tolist(), n])]
