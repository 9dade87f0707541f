"""Choose the number of clusters for any fitting function."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._geometry.metrics import MetricName
from .._mixture.fit import MixtureFit
from .._mixture.selection import Selection, as_ks, losses_of, structured
from .._runtime.options import as_choice
from .._runtime.progress import Message, Progress, quietly, reporting, warn
from .._runtime.results import Predictor, kind_of
from .._runtime.summary import counted
from .._scores.silhouette import silhouette_under

_OF_MIXTURES = ("bic", "aic", "icl")
_FIELDS = ("log_likelihood", *_OF_MIXTURES, "entropy", "inertia", "cost", "converged")


class _Leader(NamedTuple):
    rank: tuple[bool, float]
    score: float
    fit: Any
    warnings: list[Message]


def select(
    function: Callable[..., Any],
    X: Any,
    ks: Iterable[int],
    *,
    criterion: str | None = None,
    progress: Progress = None,
    **options: Any,
) -> Selection:
    """Choose the number of clusters, by fitting each and comparing the fits.

    A mixture that has collapsed is chosen only if all have. Only the chosen fit's warnings are given. To
    choose among the covariances of Gaussians as well, use `select_gmm`.

    Parameters
    ----------
    function : callable
        It is called as ``function(X, k, **options)``. Any mixture but `bayesian_gmm` will do, and so will
        `hmm`, the k-means family, `pam`, `clara` and `spectral`.
    X : array_like or data frame
        The rows, as that function takes them.
    ks : iterable of int
        The numbers of clusters to try, such as `range(1, 10)`.
    criterion : {"bic", "aic", "icl", "silhouette"}, optional
        The first three are for mixtures, and lower is better. The silhouette is higher for better fits. It
        goes by the fit's own metric, takes time quadratic in n, and is NaN for one cluster. The default is
        "bic" for a mixture, and otherwise "silhouette".
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each fit, and may return True to stop
        there and get the best so far.
    **options
        Any other arguments of the function, such as `rng`.

    Returns
    -------
    Selection
        The `best` fit, its `k`, and a `table` of all the fits. `fastmix.plot.selection` draws that table.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.select(fm.poisson_mixture, [0, 1, 2, 1, 48, 50, 52], [1, 2, 3], rng=0).k
    2
    >>> fm.select(fm.kmeans, [0, 1, 10, 11, 20, 21], range(2, 6), rng=0).k
    3
    """
    if not callable(function):
        raise TypeError(f"select takes a function such as fastmix.kmeans first, not a {kind_of(function)}")
    if not (ks := as_ks(ks)):
        raise ValueError("ks must not be empty")
    if criterion is not None:
        as_choice(criterion, "criterion", (*_OF_MIXTURES, "silhouette"))
    rows, best = list[dict[str, Any]](), None
    with reporting(progress, "select") as reporter:
        for k in ks:
            with quietly() as held_back:
                fit = function(X, k, **options)
            criterion = _criterion_for(fit, criterion, options)
            rows.append(row := _row_of(k, fit, X, criterion))
            rank = row["collapsed"], float(losses_of(row[criterion], criterion))
            if best is None or rank < best.rank:
                best = _Leader(rank, row[criterion], fit, held_back)
            if reporter.step(len(rows), best.score):
                break
    assert best and criterion
    if best.rank[1] == math.inf and not reporter.stopped:
        raise ValueError("no fit has two clusters, which a silhouette needs; try a higher k")
    for message in best.warnings:
        warn(message)
    table = structured({name: [row[name] for row in rows] for name in rows[0]})
    passed_over = int((losses_of(table[criterion], criterion) < best.rank[1]).sum())
    note = f"Collapses decided this: {counted(passed_over, 'fit')} of better {criterion} could not win."
    return Selection(best.fit, table, criterion, (note,) if passed_over else ())


def _criterion_for(fit: Any, criterion: str | None, options: dict[str, Any]) -> str:
    if not (isinstance(fit, Predictor) and np.ndim(getattr(fit, "labels", 0)) == 1):
        raise TypeError(f"function must return a fastmix result that has labels, not a {kind_of(fit)}")
    criterion = criterion or ("bic" if hasattr(fit, "model") else "silhouette")
    if criterion in _OF_MIXTURES and not isinstance(fit, MixtureFit):
        raise ValueError(f"a {kind_of(fit)} has no {criterion}; use criterion='silhouette'")
    if criterion == "silhouette" and options.get("sample_weight") is not None:
        raise ValueError("a silhouette counts each row once, so it cannot judge fits with sample_weight")
    return criterion


def _row_of(k: int, fit: Any, X: Any, criterion: str) -> dict[str, Any]:
    row = {"k": k} | {name: value for name in _FIELDS if (value := getattr(fit, name, None)) is not None}
    if criterion == "silhouette":
        name = (
            MetricName.of(fit) if hasattr(fit, "window") else MetricName(getattr(fit, "metric", "euclidean"))
        )
        if getattr(fit, "affinity", None) == "precomputed":
            raise ValueError("a silhouette needs distances, and this fit has only affinities")
        row[criterion] = silhouette_under(name, X, fit.labels).score if np.ptp(fit.labels) else math.nan
    if isinstance(fit, MixtureFit):
        return row | {"repaired": bool(fit.repaired), "collapsed": bool(fit._failed)}
    return row | {"collapsed": False}
