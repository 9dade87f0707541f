"""Tell the caller how a fit is going: progress bars, callbacks and warnings."""

import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ConvergenceWarning(UserWarning):
    """Warns that a fit returned a result which may not be the one that was asked for.

    The fit ran out of iterations, or found fewer distinct rows than clusters, or had to repair a component of
    a mixture. `em` also gives it if the likelihood falls. The message names the cause.

    Examples
    --------
    >>> import warnings
    >>> import fastmix as fm
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", fm.ConvergenceWarning)
    ...     fit = fm.kmeans([1, 1, 5, 5], 3, rng=0)
    >>> print(caught[-1].message)
    X has only 2 distinct rows, fewer than the 3 clusters asked for
    """


class Step(NamedTuple):
    """What a `progress` callable is given after each step of a job.

    The callable may return True to stop the job. An iterative fit then returns its result so far. A job with
    no partial answer, such as `dbscan` or `knn`, raises `Cancelled`.

    Attributes
    ----------
    algorithm : str
        The name of what is running, such as "k-means" or "EM".
    restart : int
        Which of the `n_init` starts this is, counted from 0.
    iteration : int
        The iterations made from this start, counted from 1. It is 0 while a mixture searches for its start.
        In a job that does not iterate, the number of rows, merges or queries that the work so far amounts to.
    objective : float
        What the fit is improving, such as the inertia or the log-likelihood. In a job that does not iterate,
        the share of the work that is done, from 0 to 1.

    Examples
    --------
    >>> import fastmix as fm
    >>> steps = []
    >>> fit = fm.kmeans([0, 2, 10, 12], 2, init=[0, 2], progress=steps.append)
    >>> steps[0].algorithm, steps[0].iteration, steps[-1].objective
    ('k-means', 1, 4.0)
    """

    algorithm: str
    restart: int
    iteration: int
    objective: float


class FewDistinctRows(NamedTuple):
    """A warning that keeps its figures, for callers who word it in their own way."""

    distinct: int
    k: int

    def __str__(self) -> str:
        rows = "row" if self.distinct == 1 else "rows"
        return f"X has only {self.distinct} distinct {rows}, fewer than the {self.k} clusters asked for"


Message = str | FewDistinctRows
_held_back: ContextVar[list[Message] | None] = ContextVar("held_back", default=None)

Progress = bool | Callable[[Step], object] | None


class Reporter:
    """Passes steps on. Once the caller has asked to stop, `stopped` stays true."""

    def __init__(self, algorithm: str, listener: Callable[[Step], object] | None) -> None:
        self.algorithm, self._listener = algorithm, listener
        self.restart = 0
        self.stopped = False

    @property
    def listening(self) -> bool:
        """Whether an objective that costs extra is worth working out."""
        return self._listener is not None

    def restarts(self, count: int) -> Iterator[int]:
        """Count restarts from 0, until there have been `count` or the caller stops the fit."""
        for restart in range(count):
            self.restart = restart
            yield restart
            if self.stopped:
                return

    def step(self, iteration: int, objective: float, algorithm: str | None = None) -> bool:
        """Report a step, counted from 1, and return whether to stop."""
        name = algorithm or self.algorithm
        if self._listener and self._listener(Step(name, self.restart, iteration, float(objective))):
            self.stopped = True
        return self.stopped


def as_listener(progress: Progress) -> Callable[[Step], object] | None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True, False or a callable, not {progress!r}")
    return progress if callable(progress) else None


@contextlib.contextmanager
def reporting(progress: Progress, algorithm: str) -> Iterator[Reporter]:
    if progress is not True:
        yield Reporter(algorithm, as_listener(progress))
        return
    from tqdm.auto import tqdm

    with tqdm(desc=algorithm, unit=" steps") as bar:

        def advance(step: Step) -> None:
            bar.set_postfix(restart=step.restart, objective=step.objective, refresh=False)
            bar.update()

        yield Reporter(algorithm, advance)


@contextlib.contextmanager
def quietly() -> Iterator[list[Message]]:
    """Collect the convergence warnings of this thread alone, which `warnings.catch_warnings` cannot do."""
    messages: list[Message] = []
    token = _held_back.set(messages)
    try:
        yield messages
    finally:
        _held_back.reset(token)


def warn(message: Message, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn at the caller's own line, however deep in fastmix the cause was found."""
    if category is ConvergenceWarning and (messages := _held_back.get()) is not None:
        return messages.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), category, stacklevel=level)


def warn_unless_converged(converged: bool, tol: float, max_iter: int, reporter: Reporter) -> None:
    if not converged and tol > 0 and max_iter > 0 and not reporter.stopped:
        warn(f"{reporter.algorithm} did not converge within max_iter={max_iter}; raise max_iter or tol")


def warn_of_few_distinct_rows(distinct: int, k: int) -> None:
    warn(FewDistinctRows(distinct, k))
