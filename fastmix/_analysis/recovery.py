"""How well each cluster is found again in resamples of the rows."""

import inspect
from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import rows_at
from .._runtime.inputs import as_clusters
from .._runtime.options import Random, Seed, as_count, as_generator
from .._runtime.progress import Progress, quietly
from .._runtime.results import Result, kind_of, public_result
from .._runtime.summary import counted, extent_of, listed
from .._runtime.summary_table import Table
from .repeats import repeated

# Hennig's marks: at this Jaccard index a cluster has dissolved, and below this mean it is not to be trusted.
_DISSOLVED, _DOUBTFUL = 0.5, 0.6


@public_result
class Stability(Result):
    """How well each cluster of some rows is found again, as `stability` measures it.

    Attributes
    ----------
    jaccard : ndarray of shape (k,)
        Each cluster's mean Jaccard index with its best match. Above 0.85 it is highly stable, from 0.75 it is
        sound, and below 0.6 it is not to be trusted.
    clusters : ndarray of shape (k,)
        Their labels, in order. Noise is no cluster.
    labels : ndarray of shape (rows,)
        Those of all the rows, whose clusters these are.
    replicates : ndarray of shape (n, k)
        The index in each resample, or NaN where none of the cluster's rows was drawn.
    n_collapsed : int
        The resamples whose fit had a repaired component. They count like the others.
    """

    jaccard: Array
    clusters: Array
    labels: Array = field(repr=False)
    replicates: Array = field(repr=False)
    n_collapsed: int = 0

    def _headline(self) -> str:
        extent = extent_of(len(self.clusters), "cluster", len(self.labels), None)
        return f"{extent}, over {counted(len(self.replicates), 'resample')}"

    def _tables(self) -> list[Table]:
        sizes = np.array([np.count_nonzero(self.labels == label) for label in self.clusters])
        dissolved = (self.replicates <= _DISSOLVED).sum(axis=0)
        columns = {
            "cluster": self.clusters,
            "size": sizes,
            "jaccard": self.jaccard,
            "times dissolved": dissolved,
        }
        return [Table("stability", columns, sizes=sizes)]

    def _notes(self) -> list[str]:
        doubtful = self.clusters[self.jaccard < _DOUBTFUL].tolist()
        return [f"Seldom found again: {listed(doubtful, 'cluster')}."] if doubtful else []


def stability(
    cluster: Callable[..., Any], X: Any, n: int = 50, *, rng: Seed = None, progress: Progress = None
) -> Stability:
    """Measure how well each cluster is found again when the rows are resampled.

    It clusters all the rows, and then n bootstrap resamples of them, each without its repeated rows. In each,
    a cluster scores its Jaccard index with the most similar new one: the rows that both have, over those that
    either has. A real cluster scores near 1, and an arbitrary cut through a cloud often falls apart. But a
    rigid method may cut the same way every time, so a high score is no proof.

    Parameters
    ----------
    cluster : callable
        It takes rows of the same kind as X, and returns a result that has `labels`, or the labels. If that is
        a fastmix result, quick calls run on several threads at once. If it has a parameter `rng` that is
        None by default, as ``functools.partial(fastmix.kmeans, k=3)`` has, each call gets a seed of its own.
    X : array_like, data frame or sparse matrix
        The rows. To resample weights or distances too, give ``numpy.arange(rows)`` and index them yourself.
    n : int, default 50
        The number of resamples.
    rng : int, Generator or RandomState, optional
        The seed or source of the resamples. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, and may return True to stop
        the job, which raises `Cancelled`.

    Returns
    -------
    Stability
        `jaccard` has each cluster's mean index.

    References
    ----------
    Hennig, C. (2007). Cluster-wise assessment of cluster stability. Computational Statistics and Data
    Analysis.

    Examples
    --------
    >>> import fastmix as fm
    >>> X = fm.sample(fm.GaussianModel([0.5, 0.5], [0, 20], [1, 1]), 100, rng=0).points
    >>> fm.stability(lambda rows: fm.kmeans(rows, 2, rng=0), X, rng=0).jaccard.tolist()
    [1.0, 1.0]
    """
    if not callable(cluster):
        raise TypeError(f"cluster must be a function of the rows, not a {kind_of(cluster)}")
    n, generator, takes_seed = as_count(n, "n"), as_generator(rng), _takes_seed(cluster)
    size = X.shape[0] if hasattr(X, "shape") else len(X)

    def fitted(rows: Any, rng: Random) -> Any:
        return cluster(rows, rng=int(rng.integers(2**32))) if takes_seed else cluster(rows)

    whole = fitted(X, generator)
    clusters, own = _clusters_in(whole, size)
    if not len(clusters):
        raise ValueError("cluster found only noise in X, so there is no cluster to look for again")
    labels = np.array(_labels_of(whole))  # An estimator's would be overwritten.

    def resampled(_: slice, rng: Random) -> tuple[Array, bool]:
        drawn = np.flatnonzero(np.bincount(rng.integers(size, size=size)))
        with quietly():
            result = fitted(rows_at(X, drawn), rng)
        scores = _best_jaccards(own[drawn], _clusters_in(result, len(drawn))[1], len(clusters))
        return scores, bool(getattr(getattr(result, "best", result), "repaired", ()))

    # Another library's estimator may keep its fit in itself, where two threads would mix theirs up.
    found = repeated(resampled, n, 1, generator, progress, "stability", may_share=isinstance(whole, Result))
    replicates = np.array([scores for scores, _ in found])
    times = (replicates == replicates).sum(axis=0)
    means = np.nansum(replicates, axis=0) / np.where(times > 0, times, np.nan)
    return Stability(means, clusters, labels, replicates, sum(is_repaired for _, is_repaired in found))


def _takes_seed(cluster: Callable[..., Any]) -> bool:
    try:
        parameter = inspect.signature(cluster).parameters.get("rng")
    except ValueError:  # Some built-in callables have no signature.
        return False
    return parameter is not None and (parameter.default is None or parameter.default is parameter.empty)


def _labels_of(result: Any) -> Any:
    return getattr(result, "labels", getattr(result, "labels_", result))


def _clusters_in(result: Any, n: int) -> tuple[Array, Array]:
    return as_clusters(_labels_of(result), "the labels that cluster gives", n)


def _best_jaccards(own: Array, new: Array, k: int) -> Array:
    sizes, new_sizes = np.bincount(own[own >= 0], minlength=k), np.bincount(new[new >= 0])
    is_in_both = (own >= 0) & (new >= 0)
    pairs, shared = np.unique(new[is_in_both] * k + own[is_in_both], return_counts=True)
    best = np.where(sizes > 0, 0.0, np.nan)
    np.maximum.at(best, pairs % k, shared / (sizes[pairs % k] + new_sizes[pairs // k] - shared))
    return best
