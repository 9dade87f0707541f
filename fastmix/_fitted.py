"""What can be asked of any fitted result."""

from typing import Any

from ._mixture.model import Model, as_model
from ._runtime.buffers import Array
from ._runtime.results import Predictor, kind_of
from ._runtime.settings import job


@job
def predict(result: Predictor, X: Any, *, missing: str = "raise") -> Array:
    """Label new rows with a fitted result, which is left as it is.

    A mixture gives each row its most probable component. A k-means or k-medoids result gives it the nearest
    centre, by the metric of the fit. DBSCAN gives it the cluster of the nearest core point, if that is within
    `eps`. HDBSCAN joins it to the fitted row that is nearest by mutual reachability, and gives it that row's
    label if they join before the cluster merges into another. Otherwise, under these two, it is noise.

    Parameters
    ----------
    result : fitted result
        A mixture's fit or model, or a result of the k-means family, `pam`, `clara`, `dbscan` or `hdbscan`.
    X : array_like of shape (m, d)
        The new rows. If the fit was of a data frame, the columns of a frame are matched to it by name. If it
        was of precomputed distances, give the (m, n) distances from the new rows to the n fitted ones. A
        k-means result, but not a k-medians one, also takes a SciPy sparse matrix. A result of `kmeans_each`
        takes a stack, and answers for each row of each problem.
    missing : {"raise", "marginalize"}
        "marginalize" labels a row that has NaN cells by its other cells. It is only for mixtures, other than
        Student ones. By default a NaN is an error, except under Gower's distance.

    Returns
    -------
    ndarray of shape (m,), int32
        Each row's cluster, numbered as in the fit. -1 is noise.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.kmeans([[0], [1], [9], [10]], 2, init=[[0], [10]])
    >>> fm.predict(fit, [[2], [8]]).tolist()
    [0, 1]
    """
    return (
        _predictor(result)._predict(X)
        if missing == "raise"
        else _mixture(result, missing)._predict(X, missing)
    )


@job
def outlier_score(result: Predictor, X: Any, *, missing: str = "raise") -> Array:
    """Score how badly new rows fit a result: the higher, the stranger the row.

    Use it to rank rows, or choose a threshold from the scores of rows that you trust. Each kind of result has
    its own scale, so scores from different fits cannot be compared.

    Parameters
    ----------
    result : fitted result
        A mixture's fit or model, or a result of the k-means family, `pam`, `clara`, `dbscan` or `hdbscan`.
    X : array_like of shape (m, d)
        The new rows. If the fit was of a data frame, the columns of a frame are matched to it by name. If it
        was of precomputed distances, give the (m, n) distances from the new rows to the n fitted ones. A
        k-means result, but not a k-medians one, also takes a SciPy sparse matrix. A result of `kmeans_each`
        takes a stack, and answers for each row of each problem.
    missing : {"raise", "marginalize"}
        "marginalize" scores a row that has NaN cells by its other cells. It is only for mixtures, other than
        Student ones. By default a NaN is an error, except under Gower's distance.

    Returns
    -------
    ndarray of shape (m,), float64
        Under a mixture, the negative log density. For k-means, k-medoids and DBSCAN, the distance to the
        nearest centre, medoid or core point. For HDBSCAN, the GLOSH score, from 0 to 1, which compares the
        density at the row with the highest density in the cluster that it joins.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.kmeans([[0], [2], [10], [12]], 2, rng=0)
    >>> fm.outlier_score(fit, [[1], [4], [50]]).tolist()
    [0.0, 3.0, 39.0]
    """
    return (
        _predictor(result)._outlier_score(X)
        if missing == "raise"
        else _mixture(result, missing)._outlier_score(X, missing)
    )


def _predictor(result: object) -> Predictor:
    if not isinstance(result, Predictor):
        raise TypeError(
            "result must be a mixture or a k-means, k-medoids, DBSCAN or HDBSCAN result, "
            f"not {kind_of(result)}"
        )
    return result


def _mixture(result: object, missing: str) -> Model:
    return as_model(result, f"with missing={missing!r}, result")
