"""Choose the number and shape of Gaussian components."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import names_of
from .._runtime.inputs import as_weights
from .._runtime.options import Seed, as_choice, as_cluster_count, as_generator
from .._runtime.progress import Progress, quietly, reporting, warn
from .._runtime.results import public_result
from .._runtime.settings import job
from .fit import MixtureFit
from .gaussian.fit import gmm
from .gaussian.structures import COVARIANCES
from .model import HasModel
from .rows import as_cells

_COLUMNS = {
    "k": "i8",
    "covariance": "U9",
    "log_likelihood": "f8",
    "bic": "f8",
    "aic": "f8",
    "converged": "?",
    "repaired": "?",
}


@public_result
class Selection(HasModel):
    """The `best` fit by `criterion`, and a `table` of all: a structured array with the fields k,
    covariance, log_likelihood, bic, aic, converged and repaired."""

    best: MixtureFit
    table: Array
    criterion: str

    @property
    def model(self) -> Any:  # type: ignore[override]
        return self.best.model


@job
def select_gmm(
    X: Any,
    ks: Iterable[int],
    *,
    covariances: str | Iterable[str] = COVARIANCES,
    criterion: str = "bic",
    missing: str = "raise",
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
    **options: Any,
) -> Selection:
    """Fit `gmm` for every k and covariance type, and keep the fit with the lowest criterion.

    A fit that needed repair is chosen only if all did, since a collapse inflates its likelihood.

    Parameters
    ----------
    X : array_like of shape (n, d)
    ks : iterable of int
    covariances : some of "full", "tied", "diag" and "spherical"
    criterion : {"bic", "aic"}
    progress
        Each fit is one step.
    missing, sample_weight, rng, **options
        Passed to `gmm`.
    """
    cells = as_cells(X, missing)
    X = X if names_of(X) else cells  # A frame goes on as it is, so that warnings can name its columns.
    criterion = as_choice(criterion, "criterion", ("bic", "aic"))
    generator = as_generator(rng)
    weights = as_weights(sample_weight, len(X))
    if not isinstance(ks, Iterable):
        raise TypeError(f"ks must be an iterable of integers, such as range(1, 10), not {ks!r}")
    kinds = [
        as_choice(kind, "covariances", COVARIANCES)
        for kind in ([covariances] if isinstance(covariances, str) else covariances)
    ]
    candidates = [(as_cluster_count(k, len(X)), kind) for k in ks for kind in kinds]
    if not candidates:
        raise ValueError("ks and covariances must not be empty")

    def rank(fit: MixtureFit) -> tuple[bool, float]:
        return bool(fit.repaired), getattr(fit, criterion)

    table, kept = [], list[tuple[MixtureFit, list[str]]]()
    with reporting(progress, "select_gmm") as reporter:
        for k, kind in candidates:
            with quietly() as held_back:
                fit = gmm(
                    X, k, covariance=kind, missing=missing, sample_weight=weights, rng=generator, **options
                )
            table.append((k, kind, fit.log_likelihood, fit.bic, fit.aic, fit.converged, bool(fit.repaired)))
            kept = [min([*kept, (fit, held_back)], key=lambda each: rank(each[0]))]
            if reporter.step(len(table), getattr(kept[0][0], criterion)):
                break
    ((best, its_warnings),) = kept
    for message in its_warnings:
        warn(message)
    return Selection(best, np.array(table, list(_COLUMNS.items())), criterion)
