"""Options, restarts and progress, as the local fits have them."""

import math
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import ConvergenceWarning, Step


def as_generator(rng: Any) -> np.random.Generator:
    return np.random.default_rng(rng.randint(2**31) if isinstance(rng, np.random.RandomState) else rng)


def check_options(k: int, n: int, n_init: int, max_iter: int, tol: float) -> None:
    for name, value, least in (("k", k, 1), ("n_init", n_init, 1), ("max_iter", max_iter, 0)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise TypeError(f"{name} must be an integer, not {value!r}")
        if value < least:
            raise ValueError(f"{name} must be at least {least}, not {value}")
    if k > n:
        raise ValueError(f"k={k} is more than the {n} rows of X")
    if not 0 <= tol < math.inf:
        raise ValueError(f"tol must be finite and at least 0, not {tol}")


class Monitor:
    """Reports steps to `progress`, and warns of a fit that ran out of them."""

    def __init__(self, progress: Any, algorithm: str) -> None:
        if not (progress in (None, True, False) or callable(progress)):
            raise TypeError(f"progress must be True, False or a callable, not {progress!r}")
        self._progress, self._algorithm, self._bar, self.stopped = progress, algorithm, None, False
        self._restart = 0
        if progress is True:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=algorithm, unit=" steps")

    def restarts(self, count: int) -> Iterator[int]:
        """Count restarts from 0, until there have been `count` or the caller stops the fit."""
        for restart in range(count):
            self._restart = restart
            yield restart
            if self.stopped:
                return

    def step(self, iteration: int, objective: float) -> None:
        if self._bar is not None:
            self._bar.update()
        elif self._progress:
            self.stopped = bool(self._progress(Step(self._algorithm, self._restart, iteration, objective)))

    def finish(self, converged: bool, tol: float, max_iter: int) -> None:
        if self._bar is not None:
            self._bar.close()
        if not converged and tol > 0 and max_iter > 0 and not self.stopped:
            warnings.warn(
                f"{self._algorithm} did not converge within max_iter={max_iter}",
                ConvergenceWarning,
                stacklevel=3,
            )
