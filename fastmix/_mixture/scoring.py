"""Ask a mixture about rows, or for rows. Each function takes a model or a fit."""

from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import aligned, matching_order, names_of
from .._runtime.inputs import as_weights
from .._runtime.machine import require_memory
from .._runtime.options import Seed, as_count, as_generator
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .model import as_model, completed
from .steps import as_responsibilities


@public_result
class Sample(Result):
    """Rows that `sample` drew from a mixture.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        The rows. From a categorical mixture they are objects, unless every category is a number.
    labels : ndarray of shape (n,), int32
        The component that each row was drawn from.
    """

    points: Array
    labels: Array


@job
def log_density(model: Any, X: Any, *, missing: str = "raise", lengths: Any = None) -> Array:
    """Give the natural log of a mixture's density at each row.

    For counts and categories it is the log of the row's probability. The sum over the rows is their
    log-likelihood, so use it to judge a model on rows that it was not fitted to.

    Parameters
    ----------
    model : mixture model or fit
        A model of any family, such as a `GaussianModel`, or a result that holds one, such as that of `gmm`.
    X : array_like of shape (n, d)
        Rows with the model's d columns. If the model was fitted to a data frame, the columns of a frame are
        matched to it by name.
    missing : {"raise", "marginalize"}
        What a NaN in X means. By default it is an error. "marginalize" takes it as a missing cell, and uses
        the other cells of its row. Student models do not take missing cells.
    lengths : sequence of int, optional
        For a hidden Markov model, the rows of each sequence in X. By default X is one sequence.

    Returns
    -------
    ndarray of shape (n,), float64
        Higher for more typical rows. `outlier_score` gives its negative.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel(weights=[1], means=[0], covariances=[1])
    >>> fm.log_density(model, [0, 2]).round(3).tolist()
    [-0.919, -2.919]
    """
    return -as_model(model)._in_sequences(lengths)._outlier_score(X, missing)


@job
def q_function(model: Any, X: Any, resp: Any, *, missing: str = "raise", sample_weight: Any = None) -> float:
    """Compute EM's Q function: the expected log-likelihood of the rows together with their components.

    Q is the sum, over rows i and components c, of ``resp[i, c] * log(weight[c] * density_c(X[i]))``. With
    `resp` held fixed, an M-step chooses the model that raises Q. Use it to follow EM step by step, or to
    check an M-step of your own.

    Parameters
    ----------
    model : mixture model or fit
        A model of any family, such as a `GaussianModel`, or a result that holds one, such as that of `gmm`.
    X : array_like of shape (n, d)
        Rows with the model's d columns. If the model was fitted to a data frame, the columns of a frame are
        matched to it by name.
    resp : array_like of shape (n, k)
        The share of each row that each component gets, such as from `responsibilities`. Each row must sum to
        1.
    missing : {"raise", "marginalize"}
        What a NaN in X means. By default it is an error. "marginalize" takes it as a missing cell, and uses
        the other cells of its row. Student models do not take missing cells.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row, and 0
        leaves it out.

    Returns
    -------
    float
        Q, as a total over the rows.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    Examples
    --------
    The row lies midway between two components, so Q is the log of 0.5 times the density of either.

    >>> import fastmix as fm
    >>> model = fm.GaussianModel(weights=[0.5, 0.5], means=[0, 4], covariances=[1, 1])
    >>> round(fm.q_function(model, [2], [[0.5, 0.5]]), 3)
    -3.612
    """
    return _bound(model, X, resp, missing, sample_weight, entropy=False)


@job
def lower_bound(model: Any, X: Any, resp: Any, *, missing: str = "raise", sample_weight: Any = None) -> float:
    """Compute the lower bound on the log-likelihood that both steps of EM raise.

    The bound, often called F, is `q_function` plus the entropy of `resp`. It equals the log-likelihood when
    `resp` holds each component's probability under the model, and is lower for any other `resp`. So the
    E-step raises it by choosing `resp`, and the M-step by choosing the model.

    It is not the `lower_bound` field of a `bayesian_gmm` fit, which also accounts for the prior. The
    `responsibilities` of such a fit are variational, so with them this bound falls a little short of the
    log-likelihood.

    Parameters
    ----------
    model : mixture model or fit
        A model of any family, such as a `GaussianModel`, or a result that holds one, such as that of `gmm`.
    X : array_like of shape (n, d)
        Rows with the model's d columns. If the model was fitted to a data frame, the columns of a frame are
        matched to it by name.
    resp : array_like of shape (n, k)
        The share of each row that each component gets, such as from `responsibilities`. Each row must sum to
        1.
    missing : {"raise", "marginalize"}
        What a NaN in X means. By default it is an error. "marginalize" takes it as a missing cell, and uses
        the other cells of its row. Student models do not take missing cells.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row, and 0
        leaves it out.

    Returns
    -------
    float
        The bound, as a total over the rows.

    References
    ----------
    Neal, R. and Hinton, G. (1998). A view of the EM algorithm that justifies incremental, sparse, and other
    variants. Learning in Graphical Models.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel(weights=[0.5, 0.5], means=[0, 4], covariances=[1, 1])
    >>> fm.log_density(model, [2]).round(3).tolist()
    [-2.919]
    >>> round(fm.lower_bound(model, [2], fm.responsibilities(model, [2])), 3)
    -2.919
    >>> round(fm.lower_bound(model, [2], [[1, 0]]), 3)
    -3.612
    """
    return _bound(model, X, resp, missing, sample_weight, entropy=True)


@job
def impute(model: Any, X: Any, *, lengths: Any = None) -> Array:
    """Fill in the missing cells of some rows, from a mixture and each row's other cells.

    Each missing cell gets its mean under the model, given the observed cells of its row. For a Bernoulli or
    Poisson model that is seldom a whole number. A categorical model gives the likeliest category instead. To
    fit a model to rows that have gaps, pass ``missing="marginalize"`` to the fit.

    Parameters
    ----------
    model : mixture model or fit
        A model of any family but Student, or a result that holds one, such as that of `gmm`.
    X : array_like of shape (n, d)
        The rows, with NaN, None or NA for each missing cell. They are not changed.
    lengths : sequence of int, optional
        For a hidden Markov model, the rows of each sequence in X. By default X is one sequence.

    Returns
    -------
    ndarray of shape (n, d)
        A copy of X with no gaps. The columns of a data frame stay in the frame's order, without any that the
        model does not know. From a categorical model the cells are objects, unless every category is a
        number.

    References
    ----------
    Ghahramani, Z. and Jordan, M. (1993). Supervised learning from incomplete data via an EM approach. NIPS.

    Examples
    --------
    The two columns are correlated, so a high first cell suggests a high second one.

    >>> import numpy as np
    >>> import fastmix as fm
    >>> model = fm.GaussianModel(weights=[1], means=[[0, 0]], covariances=[[[1, 0.5], [0.5, 1]]])
    >>> fm.impute(model, [[2, np.nan]]).round(3).tolist()
    [[2.0, 1.0]]
    """
    model = as_model(model)._in_sequences(lengths)
    rows = model._rows(X, "marginalize")
    filled = rows.X.copy() if rows.patterns is None else rows.unsort(completed(model, rows))
    names, wanted = names_of(X), model.feature_names
    filled = model._as_given(filled, aligned(X, wanted))
    by_name = names and wanted and len(set(wanted)) == len(wanted) and set(wanted) <= set(names)
    order = matching_order(names, wanted, "X") if by_name else None
    return filled.take(np.argsort(order), axis=1) if order else filled


def sample(model: Any, n: int, *, rng: Seed = None) -> Sample:
    """Draw independent random rows from a mixture, or one sequence from a hidden Markov model.

    For each row, a component is drawn by its weight, and the row is then drawn from that component. So the
    rows are in random order, and not grouped by component.

    Parameters
    ----------
    model : mixture model or fit
        A model of any family, such as a `GaussianModel`, or a result that holds one, such as that of `gmm`.
    n : int
        How many rows to draw.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed gives the same result, on any number of
        threads. By default each call draws afresh.

    Returns
    -------
    Sample
        The rows in `points` (n, d), and the component that each came from in `labels` (n,).

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel(weights=[0.5, 0.5], means=[0, 100], covariances=[1, 1])
    >>> drawn = fm.sample(model, 1000, rng=0)
    >>> drawn.points.shape, round(float(drawn.points[drawn.labels == 1].mean()))
    ((1000, 1), 100)
    """
    model, n, generator = as_model(model), as_count(n, "n", 0), as_generator(rng)
    require_memory(n * (24 * model.n_features + 24), f"Drawing {n:,} rows", "draw them in pieces")
    labels = model._draw_labels(n, generator).astype(np.int32)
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
