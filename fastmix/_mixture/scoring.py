"""Ask a mixture about rows, or for rows. Each function takes a model or a fit."""

from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import matching_order, names_of
from .._runtime.inputs import as_weights
from .._runtime.machine import require_memory
from .._runtime.options import Seed, as_count, as_generator
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .model import as_model, completed
from .steps import as_responsibilities


@public_result
class Sample(Result):
    """`points` (n, d), and the component that each was drawn from in `labels` (n,)."""

    points: Array
    labels: Array


@job
def responsibilities(model: Any, X: Any, *, missing: str = "raise") -> Array:
    """The probability (n, k) of each component given each row of X, in the dtype of X."""
    return as_model(model)._responsibilities(X, missing)


@job
def log_density(model: Any, X: Any, *, missing: str = "raise") -> Array:
    """The log of the mixture's density (n,) at each row of X, in float64."""
    return -as_model(model)._outlier_score(X, missing)


@job
def q_function(model: Any, X: Any, resp: Any, *, missing: str = "raise", sample_weight: Any = None) -> float:
    """Q: the sum of resp * log(weight * density) over rows and components, which an M-step raises."""
    return _bound(model, X, resp, missing, sample_weight, entropy=False)


@job
def lower_bound(model: Any, X: Any, resp: Any, *, missing: str = "raise", sample_weight: Any = None) -> float:
    """F: Q plus the entropy of `resp` (n, k).

    It equals the log-likelihood for the model's own responsibilities, and is lower for any others.
    """
    return _bound(model, X, resp, missing, sample_weight, entropy=True)


@job
def impute(model: Any, X: Any) -> Array:
    """A copy of X (n, d), with each NaN replaced by its mean given the other cells of its row.

    A categorical model gives the likeliest category.
    The columns of a frame stay in their own order, without any that the model does not know.
    """
    model = as_model(model)
    rows = model._rows(X, "marginalize")
    filled = rows.X.copy() if rows.patterns is None else rows.unsort(completed(model, rows))
    filled, names, wanted = model._as_given(filled), names_of(X), model.feature_names
    by_name = names and wanted and len(set(wanted)) == len(wanted) and set(wanted) <= set(names)
    order = matching_order(names, wanted, "X") if by_name else None
    return filled.take(np.argsort(order), axis=1) if order else filled


def sample(model: Any, n: int, *, rng: Seed = None) -> Sample:
    """Draw n independent rows from a mixture."""
    model, n, generator = as_model(model), as_count(n, "n", 0), as_generator(rng)
    require_memory(n * (24 * model.n_features + 24), f"Drawing {n:,} rows", "draw them in pieces")
    labels = generator.choice(len(model.weights), n, p=model.weights).astype(np.int32)
    return Sample(model._as_given(model._draw(labels, generator)), labels)


def _bound(model: Any, X: Any, resp: Any, missing: str, sample_weight: Any, entropy: bool) -> float:
    model = as_model(model)
    rows = model._rows(X, missing)
    terms = rows.unsort(model._table(rows, log_joint=True)).astype(np.float64, copy=False)
    resp = as_responsibilities(resp, len(terms), terms.shape[1], np.float64)
    weights = as_weights(sample_weight, len(terms))
    if (unnormalized := np.abs(resp.sum(axis=1) - 1) > 1e-4).any():
        raise ValueError(f"row {unnormalized.argmax()} of resp does not sum to 1")
    if entropy:
        terms -= np.log(resp, out=np.zeros_like(resp), where=resp > 0)
    shares = resp if weights is None else resp * weights[:, None]
    return float((shares * np.where(shares > 0, terms, 0)).sum())
