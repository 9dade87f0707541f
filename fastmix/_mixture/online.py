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
    """The `model` so far, and the running `stats` behind it. `weight` is that of all rows seen,
    with a fit's own rows, or a bare model as one batch. `log_likelihood` is the last batch's,
    before its step."""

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
    """Blend one batch's statistics into the running ones, and update the model.

    Parameters
    ----------
    state : OnlineState; or to begin, a model or a fit
        A fit counts as the rows that it was fitted to, and a model as much as the first batch.
    batch : array_like of shape (m, d)
    decay : float
        From 0.5 to 1. A batch's share of the blend is its share of the weight so far to this
        power, so lower values forget the past sooner.
    reg_covar, missing, sample_weight
        As for `gmm`.
    """
    if as_number(decay, "decay", 0.5) > 1:
        raise ValueError(f"decay must be at most 1, not {decay}")
    model = as_model(state, "state")
    fresh = expected_stats(model, batch, missing, sample_weight)
    weight = float(fresh.counts.sum())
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
