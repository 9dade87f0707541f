"""Fit a hidden Markov model."""

from collections.abc import Collection
from typing import Any

from ..._runtime.frames import names_of
from ..._runtime.inputs import as_float64, as_lengths
from ..._runtime.options import Seed, as_choice
from ..._runtime.progress import Progress
from ..._runtime.settings import job
from ..discrete.categorical_fit import categorical_starts, categorical_training
from ..discrete.poisson import as_counts
from ..discrete.poisson_fit import poisson_starts
from ..family import as_fixed, as_schedule
from ..fit import MixtureFit, fit_mixture
from ..gaussian.fit import structure_for
from ..gaussian.prior import GaussianPrior
from ..gaussian.starts import gaussian_starts
from ..rows import as_cells
from ..starts import Training
from .em import ChainEM, Sequences
from .model import EMISSIONS, HMMModel
from .starts import ChainStarts

# The options of mixtures that a chain cannot have, and why.
_MEANINGLESS = {
    "sample_weight": "a row cannot be repeated or left out without changing the steps around it",
    "refine": "its moves take the rows to be independent; use n_init",
    "noise": "each row is in a state; add a state for the outliers",
    "known": "it takes the rows to be independent; pass the labels as init",
}


@job
def hmm(
    X: Any,
    k: int,
    *,
    family: str = "gaussian",
    covariance: str | None = None,
    lengths: Any = None,
    init: Any = "auto",
    reg_covar: float | str = "auto",
    fixed: str | Collection[str] = (),
    prior: GaussianPrior | str | None = None,
    missing: str = "raise",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    rng: Seed = None,
    progress: Progress = None,
    **refused: Any,
) -> MixtureFit[HMMModel]:
    """Fit a hidden Markov model of k states to rows that are in order of time, by Baum and Welch's EM.

    It is a mixture in which each row's component, its *state*, depends on that of the row before. Choose it
    for regimes that last or take turns. The work is done in float64, with memory for a table (n, k).

    A state that no row visits is given half of another, listed in the result's `repaired`, and reported by a
    `ConvergenceWarning`. So is one that collapses, as in `gmm`.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The rows of all the sequences, one after another. 1-D input is one column.
    k : int
        The number of states.
    family : {"gaussian", "poisson", "categorical"}
        What a state emits, as in `gmm`, `poisson_mixture` and `categorical_mixture`.
    covariance : str, optional
        The form of Gaussian covariances: any that `gmm` takes. The default is "full", or that of `init`.
    lengths : sequence of int, optional
        The rows of each sequence, which sum to n. Sequences share the model, and are spread over the threads.
        By default X is one sequence.
    init : str, array_like of shape (n,), or a model or fit
        Where EM starts. "auto" tries the answer of the mixture's own search, and k-means of running means.
        Any other start of that mixture gives the emissions, and its labels give the transitions. An
        `HMMModel` gives everything, and its zeros stay zero, so it can make a left-to-right model.
    reg_covar : float or "auto"
        A number to add to every Gaussian variance, as in `gmm`.
    fixed : str or collection of str
        Any of "initial", "transitions" and "emissions". These keep the values that the start gives them.
    prior : GaussianPrior or "auto", optional
        One for Gaussian emissions, as in `gmm`, but with no concentration. By default there is none.
    missing : {"raise", "marginalize"}
        Whether a NaN in X is an error, or a cell that is missing at random. A row may be missing whole.
    accelerate : bool, optional
        Whether to extrapolate along pairs of EM steps, as in `gmm`.
    n_init : int
        How many random starts to run. The best fit is kept. A start that is not random is run once.
    max_iter : int
        The most EM updates from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0.
    tol : float, optional
        Stop when an update changes the mean log-likelihood of a row by less than this. With 0, exactly
        `max_iter` updates are made. The default looks ahead, as in `gmm`.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.
    **refused
        `sample_weight`, `refine`, `noise` and `known` have no meaning for a chain, and raise an error.

    Returns
    -------
    MixtureFit
        `model` is an `HMMModel`, with `initial`, `transitions` and `emissions`. `labels` is the likeliest
        path of states, and `icl` goes by the probability of that whole path.

    References
    ----------
    Rabiner, L. (1989). A tutorial on hidden Markov models and selected applications in speech recognition.
    Proceedings of the IEEE.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.hmm([1, 0, 2, 1, 20, 24, 19, 1, 0], 2, family="poisson", rng=0)
    >>> fit.model.emissions.rates[fit.labels, 0].round().tolist()
    [1.0, 1.0, 1.0, 1.0, 21.0, 21.0, 21.0, 1.0, 1.0]
    """
    for name, value in refused.items():
        if name not in _MEANINGLESS:
            raise TypeError(f"hmm() got an unexpected keyword argument {name!r}")
        if value is not None and value is not False:
            raise ValueError(f"{name} has no meaning for a hidden Markov model: {_MEANINGLESS[name]}")
    of_mixture = _mixture_starts(
        X, k, as_choice(family, "family", EMISSIONS), covariance, init, reg_covar, prior, missing
    )
    sequences = Sequences(of_mixture.rows, as_lengths(lengths, len(of_mixture.rows.X)))
    em = ChainEM(sequences, of_mixture.guide.family, as_fixed(fixed, ChainEM.parameter_names))
    schedule = as_schedule(max_iter, tol, accelerate, em.default_tol)
    return fit_mixture(em, ChainStarts(of_mixture, em, sequences), init, n_init, schedule, rng, progress)


def _mixture_starts(
    X: Any, k: int, family: str, covariance: Any, init: Any, reg_covar: Any, prior: Any, missing: str
) -> Any:
    if family == "gaussian":
        if getattr(prior, "concentration", 1) != 1:
            raise ValueError(
                "a prior's concentration has no meaning for a hidden Markov model, which has no weights"
            )
        model, cells = getattr(init, "model", init), as_float64(as_cells(X, missing))
        structure = structure_for(covariance, getattr(model, "emissions", model))
        return gaussian_starts(
            Training(cells, k, None, missing, names_of(X)), structure, reg_covar, prior=prior
        )
    given = {
        "covariance": covariance is not None,
        "reg_covar": reg_covar != "auto",
        "prior": prior is not None,
    }
    if any(given.values()):
        raise ValueError(
            f"{max(given, key=given.__getitem__)} is for Gaussian emissions, and not family={family!r}"
        )
    if family == "poisson":
        return poisson_starts(Training(as_counts(X, missing), k, None, missing, names_of(X)))
    return categorical_starts(*categorical_training(X, k, None, missing))
