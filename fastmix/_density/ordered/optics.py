"""OPTICS."""

import math
from typing import Any

import numpy as np

from ..._geometry.gower.scale import GowerScale
from ..._geometry.metrics import as_metric
from ..._runtime.frames import remembers_names
from ..._runtime.meter import metering
from ..._runtime.options import as_count, as_number
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..reachability import as_measurable, count_of
from .extraction import as_extraction
from .ordering import visit_all
from .result import OPTICSResult


@job
@remembers_names
def optics(
    X: Any,
    min_samples: int = 5,
    *,
    max_eps: float = math.inf,
    xi: float = 0.05,
    eps: float | None = None,
    min_cluster_size: int | None = None,
    predecessor_correction: bool = True,
    metric: str | GowerScale = "euclidean",
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    progress: Progress = None,
) -> OPTICSResult:
    """Order the rows so that clusters of any density lie together, as valleys in a plot of their distances.

    It starts at row 0, and always goes on to the row that those before reach most easily. Choose it to see
    the clusters that DBSCAN would find at every `eps` in one picture, `fastmix.plot.reachability`. For labels
    alone, `hdbscan` usually serves better. Memory is linear in n, and distances are decided in float64.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows to cluster. With metric="precomputed", their distances: square, condensed, or a sparse graph
        as `hdbscan` takes.
    min_samples : int, default 5
        Density is judged by the distance within which there are this many rows, the row itself included. It
        is at least 2.
    max_eps : float, default infinity
        Rows that are further apart do not reach each other. A lower one saves no time.
    xi : float, default 0.05
        How steep a cluster's sides must be: the share by which the reachability changes in one step.
    eps : float, optional
        Find the clusters of DBSCAN at this distance, in place of the steep-sided ones. They have the same
        core rows, but a border row that comes before all its cores is noise.
    min_cluster_size : int, optional
        The fewest rows in a steep-sided cluster. The default is `min_samples`.
    predecessor_correction : bool, default True
        Whether to drop the rows at the end of a steep-sided cluster that were reached from outside it.
    metric : str or GowerScale, default "euclidean"
        Any symmetric metric of `pairwise_distances`, or "precomputed".
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default. It is symmetric only at that order.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    OPTICSResult
        `labels` (n,) gives each row's cluster, or -1 for noise. `ordering` and `reachability` make the plot,
        and `extract` reads other clusters off it.

    References
    ----------
    Ankerst, M., Breunig, M., Kriegel, H.-P. and Sander, J. (1999). OPTICS: ordering points to identify the
    clustering structure. ACM SIGMOD.

    Schubert, E. and Gertz, M. (2018). Improving the cluster structure extracted from OPTICS plots.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.optics([0, 10, 1, 11, 2, 12], 3)
    >>> fit.ordering.tolist(), fit.labels.tolist()
    ([0, 2, 4, 1, 3, 5], [0, 1, 0, 1, 0, 1])
    """
    min_samples, max_eps = (
        as_count(min_samples, "min_samples", 2),
        as_number(max_eps, "max_eps", finite=False),
    )
    rules = as_extraction(xi, eps, min_cluster_size, predecessor_correction, min_samples, max_eps)
    data, name, _ = as_measurable(X, as_metric(metric, p, alpha, window), "optics", min_samples)
    with metering(progress, "optics", count_of(data), "rows"):
        visits = visit_all(data, name, min_samples, max_eps)
    return OPTICSResult(
        ordering=visits.ordering,
        reachability=visits.reachability,
        core_distances=visits.cores,
        predecessors=visits.predecessors,
        points=data if isinstance(data, np.ndarray) else None,
        min_samples=min_samples,
        max_eps=max_eps,
        **rules.apply(visits.ordering, visits.reachability, visits.cores, visits.predecessors),
        **name.fields,
    )
