"""EM for the caller's own model."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import as_choice, as_count, as_number
from .._runtime.progress import Progress, reporting, warn, warn_unless_converged
from .._runtime.results import Result, public_result
from .driver import Climb, Point, climb, em_points, has_fallen

# A fall of less than this share of the log-likelihood may be rounding.
_ROUNDING = 1e-9


@public_result
class EMResult(Result):
    """The outcome of `em` on your own model.

    Attributes
    ----------
    params : object
        The parameters after the last update, in the form that your M-step returns.
    history : ndarray of shape (n_iter + 1,)
        The log-likelihood at the start and after each update.
    log_likelihood : float
        That of `params`, which is the last entry of `history`.
    n_iter : int
        The number of updates made.
    converged : bool
        Whether the stopping rule was met.
    """

    params: Any
    history: Array
    log_likelihood: float
    n_iter: int
    converged: bool


def em(
    e_step: Callable[[Any], Any],
    m_step: Callable[..., Any] | Sequence[Callable[..., Any]],
    start: Any,
    *,
    stop: str = "log_likelihood",
    q: Callable[[Any, Any], float] | None = None,
    max_iter: int = 1000,
    tol: float = 1e-8,
    progress: Progress = None,
) -> EMResult:
    """Run expectation-maximisation (EM) on a model of your own.

    You supply the E-step and the M-step, as functions that already know the data. This runs the loop, keeps
    the history and decides when to stop. Correct steps never lower the likelihood, so a fall gives a
    `ConvergenceWarning`.

    Parameters
    ----------
    e_step : callable
        ``e_step(params)`` returns the pair ``(expectations, log_likelihood)``. The expectations may be
        anything that your M-step takes. It may instead return just the expectations, if they have a
        `log_likelihood` attribute, as those from `fastmix.e_step` do.
    m_step : callable, or a sequence of them
        ``m_step(expectations)`` returns new parameters. If it requires a second argument, it is also given
        the current parameters, which it must not change in place. It then need only improve on them
        (generalised EM). A sequence of M-steps is applied in turn after each E-step (ECM).
    start : object
        The first parameters: numbers or arrays, or tuples, lists, dicts and dataclasses of them.
    stop : {"log_likelihood", "params", "q"}
        What must change by less than `tol` in one update for the loop to stop: the log-likelihood, every
        number in the parameters, or the function `q`.
    q : callable, optional
        ``q(params, expectations)`` returns Q, the expected log-likelihood of the complete data. Give it with
        ``stop="q"``, and only then.
    max_iter : int
        The most updates. Running out gives a `ConvergenceWarning`, unless `tol` is 0.
    tol : float
        The limit for `stop`. It is an absolute change, and is not divided by the number of rows. With 0,
        exactly `max_iter` updates are made.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.

    Returns
    -------
    EMResult
        The last `params`, their `log_likelihood`, and in `history` the log-likelihood at the start and after
        each update. `converged` says whether the stopping rule was met.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    For a sequence of M-steps: Meng, X.-L. and Rubin, D. (1993). Maximum likelihood estimation via the ECM
    algorithm: a general framework. Biometrika.

    Examples
    --------
    Lamps last an exponential time, whose mean is wanted. Two failed after 2 and 4 years, and a third still
    worked after 6. The E-step fills in how long the third is expected to last.

    >>> import math
    >>> import fastmix as fm
    >>> def expect(mean):
    ...     return [2, 4, 6 + mean], -2 * math.log(mean) - 12 / mean
    >>> result = fm.em(expect, lambda lives: sum(lives) / 3, 1.0)
    >>> round(result.params, 2), result.converged
    (6.0, True)
    """
    stop = as_choice(stop, "stop", ("log_likelihood", "params", "q"))
    max_iter, tol = as_count(max_iter, "max_iter", 0), as_number(tol, "tol")
    if (stop == "q") != (q is not None):
        raise ValueError("stop='q' and the function q must be given together")

    def settled(before: Point, latest: Climb) -> bool:
        after = latest.top
        if q:
            return abs(q(after.params, before.expectations) - q(before.params, before.expectations)) < tol
        if stop == "params":
            return all(
                (np.abs(a - b) < tol).all()
                for a, b in zip(_numbers(after.params), _numbers(before.params), strict=True)
            )
        return abs(after.objective - before.objective) < tol

    with reporting(progress, "EM") as reporter:
        steps = _CustomSteps(e_step, m_step)
        begun = Climb.starting_at(steps.expect(start))
        top, objectives, converged = climb(begun, em_points(steps, begun.top), settled, max_iter, reporter)
    history = np.array(objectives)
    if (fell := has_fallen(history[:-1], history[1:], _ROUNDING)).any():
        first = int(fell.argmax())
        warn(
            f"the log-likelihood fell from {history[first]:.10g} to {history[first + 1]:.10g} in update "
            f"{first + 1}; check the E-step and M-step"
        )
    warn_unless_converged(converged, tol, max_iter, reporter)
    return EMResult(top.params, history, top.objective, len(history) - 1, converged)


class _CustomSteps:
    def __init__(self, e_step: Callable[[Any], Any], m_step: Any) -> None:
        updates = list(m_step) if isinstance(m_step, Sequence) else [m_step]
        if not updates or not all(map(callable, [e_step, *updates])):
            raise TypeError("e_step must be callable, and m_step a callable or a sequence of them")
        self._e_step, self._updates = e_step, [(update, _takes_params(update)) for update in updates]

    def expect(self, params: Any) -> Point:
        found = self._e_step(params)
        if hasattr(found, "log_likelihood"):
            found = found, found.log_likelihood
        if not (isinstance(found, tuple) and len(found) == 2 and np.ndim(found[1]) == 0):
            raise TypeError("e_step must return (expectations, log_likelihood), the second a number")
        if math.isnan(log_likelihood := float(found[1])):
            raise ValueError("e_step returned a log-likelihood of NaN")
        return Point(params, found[0], log_likelihood)

    def maximize(self, point: Point) -> Any:
        params = point.params
        for update, takes_params in self._updates:
            params = update(point.expectations, params) if takes_params else update(point.expectations)
        return params


def _takes_params(update: Callable[..., Any]) -> bool:
    try:
        inspect.signature(update).bind(None)
    except TypeError:
        return True
    except ValueError:  # A built-in with no signature.
        pass
    return False


def _numbers(params: Any) -> Iterator[Array]:
    if dataclasses.is_dataclass(params):
        params = [getattr(params, field.name) for field in dataclasses.fields(params)]
    if isinstance(params, Mapping):
        params = [params[key] for key in sorted(params, key=str)]
    if isinstance(params, list | tuple):
        for item in params:
            yield from _numbers(item)
    elif params is not None and not isinstance(params, str):
        yield np.asarray(params, np.float64)
