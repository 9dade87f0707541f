"""Reach a large k in a few levels, by splitting clusters many ways at once.

D. Nister and H. Stewenius, "Scalable recognition with a vocabulary tree", CVPR 2006.
"""

import math

import numpy as np

from .._geometry.layout import rough_center
from .._geometry.screen.sketch import Basis, best_basis, outlines_of
from .._plans.paths import Method
from .._runtime.buffers import part_of
from .._runtime.compact import DenseRows
from .._runtime.options import Random
from .._runtime.pool import run_each
from .._runtime.progress import Reporter
from .._runtime.sparse import SparseRows
from .lloyd import onto_sphere
from .points import errors_of
from .splits import Cluster, Splitter, report

# About how many nanoseconds of work the splits that run side by side may each take, for Ctrl-C's sake.
_LONGEST_SHARED_SPLIT = 100e6
# Splits are made among sketches only for this many clusters, and this many values times clusters.
_FEWEST_CLUSTERS, _LEAST_WORK = 64, 1.6e10
# What `best_basis` is to make of the pairs that a sketch confuses with the nearest.
_CONFUSION_WEIGHT, _MOST_SCORE = 8, 0.4


def by_wide_splits(
    splitter: Splitter, k: int, branches: int, rng: Random, reporter: Reporter
) -> list[Cluster]:
    """Where sketches tell near rows apart, the splits are made among those, which are far shorter."""
    whole, X = splitter.whole, splitter.whole.X
    # A callable start gives centres in the rows' own columns.
    if isinstance(X, SparseRows) or callable(splitter.init) or not (basis := _telling_basis(X, k)):
        return _by_quotas(splitter, k, branches, rng, reporter)

    def restored(cluster: Cluster) -> Cluster:
        rows, weights = X[cluster.rows], part_of(whole.weights, cluster.rows)
        shares = np.ones(len(rows)) if weights is None else weights
        center = rows[0] + np.einsum("ij,i->j", rows - rows[0], (shares / shares.sum()).astype(X.dtype))
        center = onto_sphere(center[None], rows[:1])[0] if whole.sphere else center
        error = np.einsum("i,i->", errors_of(rows, center[None], np.zeros(1, int)), shares)
        return cluster._replace(center=center, error=float(error))

    outlines = whole._replace(X=outlines_of(X, basis), sphere=False)
    found = _by_quotas(splitter._replace(whole=outlines), k, branches, rng, Reporter("splits", None))
    clusters = [restored(cluster) for cluster in found]
    report(clusters, whole.sphere, reporter)
    return clusters


def _telling_basis(X: DenseRows, k: int) -> Basis | None:
    """The clusters depend on it, so it goes by a rule of its own, and not by what would speed a search."""

    def by_trial() -> Basis | None:
        most_score = math.inf if Method.SKETCHED_SPLITS.is_forced else _MOST_SCORE
        return best_basis(X, X[:: len(X) // k], rough_center(X), _CONFUSION_WEIGHT, most_score)

    return Method.SKETCHED_SPLITS.tried(k >= _FEWEST_CLUSTERS and X.size * k > _LEAST_WORK, by_trial)


def _by_quotas(splitter: Splitter, k: int, branches: int, rng: Random, reporter: Reporter) -> list[Cluster]:
    """Level by level. Rows that repeat may leave fewer than k clusters."""
    n, d = splitter.whole.X.shape

    def split(task: tuple[Cluster, int]) -> list[Cluster]:
        cluster, seed = task
        # A last split may be wider, as it costs less than one more level.
        count = cluster.quota if cluster.quota <= 2 * branches else branches
        parts = splitter.split(cluster.rows, count, np.random.default_rng(seed), cluster.quota)
        return _with_quotas([part for part in parts if len(part.rows)], cluster.quota)

    done: list[Cluster] = []
    level = [Cluster(np.arange(n), np.zeros(d), math.inf, True, k)]
    while level and not reporter.stopped:
        tasks = list(zip(level, rng.integers(2**63, size=len(level)).tolist(), strict=True))
        is_short = max(len(cluster.rows) for cluster in level) * d * branches < _LONGEST_SHARED_SPLIT
        parts = [
            part for each in (run_each(split, tasks) if is_short else map(split, tasks)) for part in each
        ]
        done += [part for part in parts if part.quota == 1]
        level = [part for part in parts if part.quota > 1]
        report(done + level, splitter.whole.sphere, reporter)
    return done + level


def _with_quotas(parts: list[Cluster], quota: int) -> list[Cluster]:
    """One each, and the rest by their errors, as far as they have rows."""
    errors = np.array([part.error for part in parts])
    if len(parts) == 1 or not errors.any():
        return parts
    spare = np.diff(np.round(errors.cumsum() / errors.sum() * (quota - len(parts))), prepend=0)
    return [
        part._replace(quota=min(1 + int(more), len(part.rows)))
        for part, more in zip(parts, spare, strict=True)
    ]
