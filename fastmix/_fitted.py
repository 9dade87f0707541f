"""What can be asked of any fitted result."""

from typing import Any

from ._mixture.model import Model, as_model
from ._runtime.buffers import Array
from ._runtime.results import Predictor
from ._runtime.settings import job


@job
def predict(result: Predictor, X: Any, *, missing: str = "raise") -> Array:
    """Label new rows with a mixture (fit or model), or a k-means, k-medoids or (H)DBSCAN result.

    For a mixture, missing="marginalize" judges a row with NaN cells by its other cells.

    Returns
    -------
    ndarray of shape (n,), int32
        Each row's cluster; -1 is noise.
    """
    return (
        _predictor(result)._predict(X)
        if missing == "raise"
        else _mixture(result, missing)._predict(X, missing)
    )


@job
def outlier_score(result: Predictor, X: Any, *, missing: str = "raise") -> Array:
    """Score new rows, higher for stranger ones, with any result that `predict` takes.

    Returns
    -------
    ndarray of shape (n,), float64
        The negative log density under a mixture, and GLOSH for HDBSCAN; otherwise the distance to
        the nearest centre, medoid or core point.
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
            f"not {type(result).__name__}"
        )
    return result


def _mixture(result: object, missing: str) -> Model:
    return as_model(result, f"with missing={missing!r}, result")
