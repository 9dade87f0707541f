"""What can be asked of any fitted result."""

from typing import Any

from ._mixture.model import Model, as_model
from ._runtime.buffers import Array
from ._runtime.options import as_choice
from ._runtime.results import Predictor, SoftPredictor, kind_of
from ._runtime.settings import job


@job
def predict(
    result: Predictor, X: Any, *, missing: str = "raise", noise: str = "keep", lengths: Any = None
) -> Array:
    """Label new rows with a fitted result, which is left as it is.

    A mixture gives each row its most probable component, and a hidden Markov model gives the likeliest path.
    A k-means or k-medoids result gives it the nearest
    centre, by the metric of the fit. DBSCAN gives it the cluster of the nearest core point, if that is within
    `eps`. HDBSCAN joins it to the fitted row that is nearest by mutual reachability, and gives it that row's
    label if they join before the cluster merges into another. Otherwise, under these two, it is noise.
    OPTICS gives it the label of the nearest fitted row, if it is within that row's core distance and
    `max_eps`. Spectral clustering gives it that label at any distance, and mean shift that of the nearest
    centre.

    Parameters
    ----------
    result : fitted result
        A mixture's fit or model, or a result of the k-means family, `pam`, `clara`, `dbscan`, `hdbscan`,
        `optics`, `mean_shift` or `spectral`.
    X : array_like of shape (m, d)
        The new rows. If the fit was of a data frame, the columns of a frame are matched to it by name. If it
        was of precomputed distances, give the (m, n) distances from the new rows to the n fitted ones. A
        k-means result, but not a k-medians one, also takes a SciPy sparse matrix. A result of `kmeans_each`
        takes a stack, and answers for each row of each problem.
    missing : {"raise", "marginalize"}
        "marginalize" labels a row that has NaN cells by its other cells. It is only for mixtures, other than
        Student ones. By default a NaN is an error, except under Gower's distance.
    noise : {"keep", "nearest"}
        "nearest" gives a row that would be noise the cluster that is nearest: that of the nearest core point,
        clustered row or centre, or under HDBSCAN or a mixture that of its highest membership.
    lengths : sequence of int, optional
        For a hidden Markov model, the rows of each sequence in X. By default X is one sequence.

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
    keeps_noise = as_choice(noise, "noise", ("keep", "nearest")) == "keep"
    if missing != "raise" or lengths is not None:
        model = _mixture(result, missing, lengths)
        return model._predict(X, missing) if keeps_noise else model._predict_without_noise(X, missing)
    return _predictor(result)._predict(X) if keeps_noise else _predictor(result)._predict_without_noise(X)


@job
def responsibilities(model: Any, X: Any, *, missing: str = "raise", lengths: Any = None) -> Array:
    """Give the probability that each row came from each component of a mixture, or each HDBSCAN cluster.

    These are the soft labels of EM. `predict` gives only the most probable component.

    Under HDBSCAN they are soft memberships. A row's *reach* from a cluster is the least, over its members, of
    the greater of the member's core distance and its distance to the row. The row's strength, which for a
    clustered row is that of `probabilities`, is shared among the clusters by the inverse squares of those
    reaches. The highest share is in the cluster that ``predict(fit, X, noise="nearest")`` gives. It takes at
    most the time of measuring each row against each clustered one.

    Parameters
    ----------
    model : mixture model or fit, or HDBSCANResult
        A model of any family, such as a `GaussianModel`, or a result that holds one, such as that of `gmm`.
    X : array_like of shape (n, d)
        Rows with the model's d columns. If the model was fitted to a data frame, the columns of a frame are
        matched to it by name. If HDBSCAN was given distances, give those from these rows to the fitted ones.
    missing : {"raise", "marginalize"}
        What a NaN in X means. By default it is an error. "marginalize" takes it as a missing cell, and uses
        the other cells of its row. Student models do not take missing cells.
    lengths : sequence of int, optional
        For a hidden Markov model, the rows of each sequence in X. By default X is one sequence.

    Returns
    -------
    ndarray of shape (n, k)
        Each row sums to 1. It is float32 for float32 rows under a Gaussian or Bernoulli model, and otherwise
        float64. Under HDBSCAN or a model with noise, a row sums to at most 1, and the rest is its share of
        noise.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel(weights=[0.5, 0.5], means=[0, 4], covariances=[1, 1])
    >>> fm.responsibilities(model, [0, 2, 3]).round(2).tolist()
    [[1.0, 0.0], [0.5, 0.5], [0.02, 0.98]]
    """
    if isinstance(model, SoftPredictor) and missing == "raise" and lengths is None:
        return model._memberships(X)
    return as_model(model)._in_sequences(lengths)._responsibilities(X, missing)


@job
def outlier_score(result: Predictor, X: Any, *, missing: str = "raise", lengths: Any = None) -> Array:
    """Score how badly new rows fit a result: the higher, the stranger the row.

    Use it to rank rows, or choose a threshold from the scores of rows that you trust. Each kind of result has
    its own scale, so scores from different fits cannot be compared.

    Parameters
    ----------
    result : fitted result
        A mixture's fit or model, or a result of the k-means family, `pam`, `clara`, `dbscan`, `hdbscan`,
        `optics`, `mean_shift` or `spectral`.
    X : array_like of shape (m, d)
        The new rows. If the fit was of a data frame, the columns of a frame are matched to it by name. If it
        was of precomputed distances, give the (m, n) distances from the new rows to the n fitted ones. A
        k-means result, but not a k-medians one, also takes a SciPy sparse matrix. A result of `kmeans_each`
        takes a stack, and answers for each row of each problem.
    missing : {"raise", "marginalize"}
        "marginalize" scores a row that has NaN cells by its other cells. It is only for mixtures, other than
        Student ones. By default a NaN is an error, except under Gower's distance.
    lengths : sequence of int, optional
        For a hidden Markov model, the rows of each sequence in X. By default X is one sequence.

    Returns
    -------
    ndarray of shape (m,), float64
        Under a mixture, the negative log density. For HDBSCAN, the GLOSH score, from 0 to 1, which compares
        the density at the row with the highest density in the cluster that it joins. Otherwise, the distance
        to the nearest centre, medoid, core point or fitted row.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.kmeans([[0], [2], [10], [12]], 2, rng=0)
    >>> fm.outlier_score(fit, [[1], [4], [50]]).tolist()
    [0.0, 3.0, 39.0]
    """
    return (
        _predictor(result)._outlier_score(X)
        if missing == "raise" and lengths is None
        else _mixture(result, missing, lengths)._outlier_score(X, missing)
    )


def _predictor(result: object) -> Predictor:
    if not isinstance(result, Predictor):
        raise TypeError(
            "result must be a mixture or a k-means, k-medoids, DBSCAN, HDBSCAN, OPTICS, mean shift or "
            f"spectral result, not {kind_of(result)}"
        )
    return result


def _mixture(result: object, missing: str, lengths: Any) -> Model:
    reason = f"missing={missing!r}" if lengths is None else "lengths"
    return as_model(result, f"with {reason}, result")._in_sequences(lengths)
