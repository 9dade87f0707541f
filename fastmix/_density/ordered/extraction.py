"""Read clusters off the order of OPTICS."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import as_count, as_flag, as_number
from .kernels.valleys import Descents, Plot, find_valleys, label_innermost


class Extraction(NamedTuple):
    """The checked options. With an `eps`, the others play no part."""

    xi: float
    eps: float | None
    min_samples: int
    min_size: int
    corrects: bool

    def apply(
        self, ordering: Array, reachability: Array, cores: Array, predecessors: Array
    ) -> dict[str, Any]:
        """The fields of a result that depend on the extraction."""
        n, heights = len(ordering), reachability[ordering]
        if self.eps is None:
            by_place, valleys = self._by_steepness(heights, _places_of(ordering, predecessors[ordering]))
        else:
            by_place, valleys = _below(self.eps, heights, cores[ordering])
        labels = np.empty(n, np.int32)
        labels[ordering] = by_place
        return {"labels": labels, "n_clusters": int(labels.max()) + 1, "valleys": valleys}

    def _by_steepness(self, heights: Array, sources: Array) -> tuple[Array, Array]:
        n = len(heights)
        plot = Plot(
            np.append(heights, np.inf),
            sources if self.corrects else None,
            self.xi,
            self.min_samples,
            self.min_size,
        )
        descents = Descents(np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n))
        valleys = np.empty((find_valleys(plot, descents, np.empty((0, 2), np.int64)), 2), np.int64)
        find_valleys(plot, descents, valleys)
        labels = np.full(n, -1, np.int32)
        label_innermost(valleys, labels)
        return labels, valleys


def as_extraction(
    xi: Any, eps: Any, min_size: Any, corrects: Any, min_samples: int, max_eps: float
) -> Extraction:
    if (xi := as_number(xi, "xi")) > 1:
        raise ValueError(f"xi must be at most 1, not {xi:g}")
    if eps is not None and (eps := as_number(eps, "eps", finite=False)) > max_eps:
        raise ValueError(f"eps={eps:g} is more than max_eps={max_eps:g}, beyond which nothing was measured")
    min_size = min_samples if min_size is None else as_count(min_size, "min_cluster_size", 2)
    return Extraction(xi, eps, min_samples, min_size, as_flag(corrects, "predecessor_correction"))


def _places_of(ordering: Array, rows: Array) -> Array:
    """Row -1 has place -1."""
    places = np.full(len(ordering) + 1, -1)
    places[ordering] = np.arange(len(ordering))
    return places[rows]


def _below(eps: float, heights: Array, cores: Array) -> tuple[Array, Array]:
    """A cluster begins at a core that is out of reach, and goes on while rows are within it."""
    eps = min(eps, float(np.finfo(np.float64).max))
    is_reached, is_core = heights <= eps, cores <= eps
    begins = is_core & ~is_reached
    labels = np.where(is_reached | is_core, begins.cumsum() - 1, -1)
    starts = np.flatnonzero(begins)
    return labels, np.column_stack([starts, starts + np.bincount(labels[labels >= 0]) - 1])
