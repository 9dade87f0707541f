"""Stepwise EM, for rows that arrive in batches.

O. Cappé and E. Moulines, "On-line expectation-maximization algorithm for latent data models",
Journal of the Royal Statistical Society B, 2009.
"""

from dataclasses import field
from typing import Any

from .._runtime.options import as_number
from .._runtime.results import public_result
from .._runtime.settings import job
from .fit import MixtureFit
from .model import HasModel, as_model
from .steps import expected_stats, likeliest_model


@public_result
class OnlineState(HasModel):
    """A mixture that is being fitted one batch at a time, by `online_em_step`.

    Pass it to the next step. `predict`, `log_density` and the like take it as they take a fit.

    Attributes
    ----------
    model : GaussianModel, or a model of another family
        The parameters so far.
    stats : GaussianStats, or the statistics of another family
        The running blend of the batches' statistics that the model comes from, scaled to a total weight of 1.
    weight : float
        The total weight of the rows seen. It includes the rows of a fit that was the start. A bare model
        counts as much as the first batch.
    n_iter : int
        The number of steps made.
    log_likelihood : float
        That of the last batch, under the model as it was before that batch's step.
    """

    model: Any
    stats: Any = field(repr=False)
    weight: float
    n_iter: int
    log_likelihood: float


@job
def online_em_step(
    state: Any,
    batch: Any,
    *,
    decay: float = 0.6,
    reg_covar: float | str = "auto",
    missing: str = "raise",
    sample_weight: Any = None,
) -> OnlineState:
    """Update a mixture with one more batch of rows, by online EM.

    It blends the batch's sufficient statistics into running ones, and makes a new model from the blend. No
    rows are kept, so choose it for a stream, or for more rows than fit in memory. Batches should come in
    random order. It takes a mixture of any family but that of `bayesian_gmm`.

    Parameters
    ----------
    state : OnlineState, or a mixture fit or model
        The result of the previous step; or, to begin, a fit or a model. A fit counts as much as the rows that
        it was fitted to, and a bare model as much as the first batch. It is not changed.
    batch : array_like of shape (m, d)
        The new rows. If none has any weight, the model stays as it was.
    decay : float
        From 0.5 to 1. The batch's share of the blend is its share of all the weight seen so far, raised to
        this power. With 1 every row counts equally, and lower values forget the past sooner.
    reg_covar : float or "auto"
        A number to add to every variance of a Gaussian or Student mixture. "auto" adds nothing.
    missing : {"raise", "marginalize"}
        What a NaN in the batch means. By default it is an error. "marginalize" takes it as a missing cell,
        and uses the other cells of its row. Student models do not take missing cells.
    sample_weight : array_like of shape (m,), optional
        How much each row of the batch counts; by default 1.

    Returns
    -------
    OnlineState
        The updated `model`, and all that the next step needs.

    References
    ----------
    Cappé, O. and Moulines, E. (2009). On-line expectation-maximization algorithm for latent data models.
    Journal of the Royal Statistical Society B.

    Examples
    --------
    With ``decay=1``, the mean of a single component is that of all the rows so far.

    >>> import fastmix as fm
    >>> state = fm.gmm([0, 2], 1)
    >>> for batch in ([4, 6], [8, 10]):
    ...     state = fm.online_em_step(state, batch, decay=1)
    >>> state.model.means.round(3).tolist(), state.weight
    ([[5.0]], 6.0)
    """
    if as_number(decay, "decay", 0.5) > 1:
        raise ValueError(f"decay must be at most 1, not {decay}")
    model = as_model(state, "state")
    fresh = expected_stats(model, batch, missing, sample_weight)
    weight = fresh._mass
    if not isinstance(state, OnlineState):
        state = OnlineState(model, model._implied_stats(), _weight_behind(state), 0, 0.0)
    if weight == 0:
        return state
    seen = (state.weight or weight) + weight
    share = (weight / seen) ** decay
    stats = state.stats._scaled(1 - share) + fresh._scaled(share / weight)
    stats = stats._named(fresh.feature_names)
    return OnlineState(likeliest_model(stats, reg_covar), stats, seen, state.n_iter + 1, fresh.log_likelihood)


def _weight_behind(start: Any) -> float:
    """0 for a bare model, where it is unknown."""
    fit = getattr(start, "best", start)
    return (fit.total_weight or float(len(fit.labels))) if isinstance(fit, MixtureFit) else 0.0
