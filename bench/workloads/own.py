"""The main jobs, on rows from the user's own .npy file."""

from pathlib import Path

import numpy as np

import fastmix as fm

from ..harness.workload import Data, distinct_start, first
from . import density, hierarchy, kmeans, medoids, mixture, neighbors

# For the jobs whose peers take quadratic time or memory.
_MOST_PAIRED_ROWS = 10_000
_FEWEST_ROWS = 50
_MOST_FULL_COLUMNS, _MOST_TREE_COLUMNS, _MOST_GRID_COLUMNS = 100, 20, 5


def read_rows(path):
    """A matrix of float32 or float64. The ValueError says what else the file holds."""
    try:
        with open(path, "rb") as file:
            X = np.lib.format.read_array(file, allow_pickle=False)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(
            f"{path} is not a .npy file of numbers ({error}); write one with numpy.save"
        ) from None
    if X.dtype.kind not in "biuf" or X.ndim not in (1, 2) or not X.size:
        raise ValueError(f"{path} holds {X.dtype} of shape {X.shape}, not real numbers of shape (n, d)")
    single = X.dtype.kind == "f" and X.itemsize == 4
    X = np.ascontiguousarray(X.reshape(len(X), -1), np.float32 if single else np.float64)
    if len(faults := np.argwhere(~np.isfinite(X))):
        row, column = faults[0]
        raise ValueError(f"{path} has {X[row, column]} at [{row}, {column}]; the peers need finite values")
    return X


def own_workloads(path, k):
    X = read_rows(path)
    n, d = X.shape
    if k < 1:
        raise ValueError(f"--k must be at least 1, not {k}")
    if n < max(_FEWEST_ROWS, 2 * k):
        raise ValueError(f"{path} has {n} rows, and a race with k={k} needs {max(_FEWEST_ROWS, 2 * k)}")
    if len(distinct_start(X, k)) < k:
        raise ValueError(f"{path} has too few distinct rows for k={k}; lower --k")
    data = Data(Path(path).name, lambda: X, real=True)
    some = first(min(n, _MOST_PAIRED_ROWS), data)
    covariance = "full" if d <= _MOST_FULL_COLUMNS else "diag"
    is_single = X.dtype == np.float32
    scans = neighbors.SCANS if is_single else neighbors.FLOAT64_SCANS
    searches = scans | (neighbors.TREES if 2 <= d <= _MOST_TREE_COLUMNS else {})
    grid = density.GRID if 2 <= d <= _MOST_GRID_COLUMNS else {}
    return [
        mixture.same_start("em", data, k, covariance),
        # Two draws of few seeds differ a good deal by chance.
        kmeans.seeding("seeding", data, k, None, tolerance=max(0.03, round(k**-0.5, 2))),
        (kmeans.lloyd if is_single else kmeans.lloyd_in_float64)("lloyd", data, k),
        medoids.pam("pam", some, k),
        density.row("dbscan", some, _typical_reach(some.rows()), grid | density.SKLEARN | density.INTELEX),
        hierarchy.row("linkage", "ward", some),
        neighbors.knn("knn", data, min(n // 5, _MOST_PAIRED_ROWS), searches, None),
    ]


def _typical_reach(X):
    """An eps that makes about half the rows cores. It is no distance of rounded data, so nothing ties."""
    reaches = fm.knn(X, X[:: len(X) // 1000 + 1], density.MIN_SAMPLES).distances[:, -1]
    return float(np.median(reaches[reaches > 0])) * 1.0013 if reaches.any() else 1e-3
