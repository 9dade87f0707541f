"""k-means of each problem of a stack."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.buffers import Array
from ..._runtime.inputs import as_precision
from ..._runtime.machine import require_memory
from ..._runtime.meter import metering
from ..._runtime.options import Seed, as_choice, as_count, as_generator, as_number
from ..._runtime.progress import Progress, warn
from ..._runtime.settings import job
from ..._runtime.summary import listed
from ..line import TOO_FEW_DIGITS, cutting_cost
from .kernels.stack_steps import tally
from .labelling import pass_cost, run_in_pieces
from .problems import Problems, StackWeights
from .result import KMeansStack
from .solvers import Fits, LloydSolver, Piece, fit_columns

# Later iterations are few, or bounds make them short.
_MOST_PASSES_EXPECTED, _PASSES_TO_SEED = 40, 4


@job
def kmeans_each(
    stack: Any,
    k: int,
    *,
    init: Any = "k-means++",
    max_iter: int = 300,
    tol: float = 1e-4,
    sample_weight: Any = None,
    dtype: DTypeLike | None = None,
    rng: Seed = None,
    progress: Progress = None,
) -> KMeansStack:
    """Solve many separate k-means problems of one shape, as a quantiser needs.

    Problems of one column get their exact optimum, as from `kmeans_1d`. Others are fitted by Lloyd's
    algorithm, as by `kmeans`. For a given seed, a problem's result depends neither on the other problems, nor
    on its place among them, nor on the number of threads.

    A problem with fewer than k distinct rows gets a centre on each, and its spare centres repeat others and
    have no rows. One whose weights are all 0 is fitted as if they were equal, and has `counts` and `inertia`
    of 0. Neither gives a warning.

    Parameters
    ----------
    stack : array_like of shape (m, n, d), or (m, n)
        m problems, each of n rows and d columns, or each of n single values. A view or a memory map is read a
        few problems at a time, so ``X.reshape(n, m, d).swapaxes(0, 1)`` clusters the m sub-vectors of the
        rows of X without copying it.
    k : int
        The number of clusters in each problem, from 1 to n.
    init : "k-means++", array_like of shape (m, k, d), or a KMeansStack
        The starting centres. "k-means++" draws rows that lie far apart, in a large problem from a sample.
        Single columns need no start.
    max_iter : int
        The most iterations for each problem. Running out gives a `ConvergenceWarning`, unless `tol` is 0.
    tol : float
        When to stop, as for `kmeans`. With 0, a fit goes on until no label changes or `max_iter` is reached.
    sample_weight : array_like of shape (m, n) or (n,), optional
        How much each row counts, in each problem or in all alike; by default 1. A row of weight 0 has no
        effect on the fit, but still gets a label.
    dtype : {"float32", "float64"}, optional
        The precision to work in, which is also that of the centres. By default it is float32 for a float32
        stack, and otherwise float64.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` from time to time, which counts problems. If
        it returns True, the call raises `Cancelled`.

    Returns
    -------
    KMeansStack
        `centers` (m, k, d), or (m, k) for a stack (m, n); `labels` (m, n); and `inertia` (m,). Pass it to
        `predict` with a stack of new rows to encode those.

    References
    ----------
    Jegou, H., Douze, M. and Schmid, C. (2011). Product quantization for nearest neighbor search. IEEE
    Transactions on Pattern Analysis and Machine Intelligence.

    Examples
    --------
    >>> import fastmix as fm
    >>> fit = fm.kmeans_each([[1, 9, 3, 11], [50, 50, 50, 20]], 2)
    >>> fit.centers.tolist(), fit.labels.tolist()
    ([[2.0, 10.0], [20.0, 50.0]], [[0, 1, 0, 1], [1, 1, 1, 0]])
    >>> fm.predict(fit, [[8], [8]]).tolist()
    [[1], [0]]
    """
    problems = Problems(stack, "stack", as_precision(dtype))
    m, n, d, k = problems.m, problems.n, problems.d, as_count(k, "k")
    if k > n:
        raise ValueError(f"k={k} is more than the {n} rows of each problem of stack")
    max_iter, tol = as_count(max_iter, "max_iter", 0), as_number(tol, "tol")
    weights = StackWeights(sample_weight, m, n)
    solver = LloydSolver(k, _as_starts(init, problems, k), max_iter, tol, as_generator(rng))
    require_memory(m * (4 * n + 8 * k * (d + 1)), f"The result of {m:,} problems", "solve them in parts")
    fits = Fits(
        np.empty((m, k, d), problems.dtype),
        np.empty((m, n), np.int32),
        np.zeros(m, np.int64),
        np.empty(m, bool),
    )
    counts, inertia = np.zeros((m, k)), np.empty(m)

    def solve(some: slice) -> None:
        given, usable = weights.read(some)
        piece, own = Piece(*problems.read(some), usable), Fits(*(field[some] for field in fits))
        squared = fit_columns(piece, own) if d == 1 else solver.fit(piece, some.start, own)
        tally(own.labels, squared, given, counts[some], inertia[some])

    passes = _PASSES_TO_SEED + min(max_iter, _MOST_PASSES_EXPECTED)
    with metering(progress, "kmeans_each", m, "problems"):
        run_in_pieces(solve, problems, cutting_cost(n, k) if d == 1 else passes * pass_cost(problems, k))
    if not fits.converged.all():
        _warn_of(np.flatnonzero(~fits.converged), d, max_iter, tol)
    centers = fits.centers[..., 0] if problems.is_flat else fits.centers
    return KMeansStack(centers, fits.labels, counts, inertia, fits.n_iter, fits.converged)


def _as_starts(init: Any, problems: Problems, k: int) -> Array | None:
    if isinstance(init, str):
        as_choice(init, "init", ("k-means++",))
        return None
    given = Problems(
        init.centers if isinstance(init, KMeansStack) else init, "init", problems.dtype, fitted=True
    )
    if (shape := (given.m, given.n, given.d)) != (wanted := (problems.m, k, problems.d)):
        raise ValueError(f"init must have shape {wanted}, with k centers for each problem, not {shape}")
    return given.read(slice(0, given.m))[0]


def _warn_of(unsettled: Array, d: int, max_iter: int, tol: float) -> None:
    which = listed(unsettled.tolist(), "problem")
    if d == 1:
        warn(f"In {which}, kmeans_each {TOO_FEW_DIGITS}")
    elif tol > 0 and max_iter > 0:
        warn(f"{which} did not converge within max_iter={max_iter}; raise max_iter or tol")
