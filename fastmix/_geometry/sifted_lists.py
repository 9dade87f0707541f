"""Short lists of near points for a spanning tree, among rows too wide for boxes to rule anything out."""

from collections.abc import Callable

import numpy as np

from .._kernels.heaps import NOBODY, Heaps
from .._runtime.buffers import Array
from .._runtime.meter import part
from .._runtime.pool import slices_of
from .kernels.convoy import Boxes
from .kernels.formulas import SQUARES, Formula
from .kernels.shortlists import UNLISTED, Subtrees
from .screen.plan import Demand, coder_for
from .screen.sifting import CodedPoints
from .shortlists import Shortlists

# So many lists are made at a time.
_MOST_LISTS = 2**16


class SiftedLists:
    """Stands in for a `ConvoyTree` of sums of squares, with one node.

    Its lists are exact, and a tie goes to the lower row, so they do not depend on the codes.
    """

    precisions = (False,)

    def __init__(self, points: Array) -> None:
        n, corners = len(points), np.empty((points.shape[1], 0), points.dtype)
        self.points, self.order = points, np.arange(n)
        self.boxes = Boxes(np.array([0, 0]), np.array([0, n]), corners, corners, first_leaf=1)
        self._coded = CodedPoints(coder_for(points, points, Demand(n * n, n)), points)

    def over_convoys(self, task: Callable[[slice], None], count: int) -> None:
        for some in slices_of(count, _MOST_LISTS):
            with part((some.stop - some.start) / count):
                task(some)

    def shortlists(
        self,
        queries: Array,
        picks: Array,
        length: int,
        roughly: bool,
        limits: Array | None = None,
        subtrees: Subtrees | None = None,
    ) -> Shortlists:
        m = len(picks)
        measures, listed = np.empty((m, length), queries.dtype), np.full((m, length), NOBODY)
        measures[:] = np.inf if limits is None else limits[:, None]
        heaps = Heaps(np.arange(m + 1) * length, measures.reshape(-1), listed.reshape(-1))
        self._coded.fill_heaps(Formula(SQUARES), queries, picks, False, heaps, np.arange(m), subtrees)
        listed[listed == NOBODY] = UNLISTED
        return Shortlists(listed.astype(np.int32), measures, measures[:, -1].astype(np.float64))
