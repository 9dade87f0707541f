"""The log of the gamma function, and its derivative, for arrays of positive numbers."""

import math

import numpy as np

from .._runtime.buffers import Array

# From here on, the asymptotic series are right to rounding.
_SHIFT = 16
_STEPS = np.arange(_SHIFT)


def log_gamma(x: Array) -> Array:
    return np.fromiter(map(math.lgamma, x.flat), np.float64, x.size).reshape(x.shape)


def digamma(x: Array) -> Array:
    return np.log(x) - log_less_digamma(x)


def log_less_digamma(x: Array) -> Array:
    """log(x) - digamma(x), which falls from infinity to 0, and is about 1 / (2 x)."""
    inverse = 1 / (x + _SHIFT)
    square = inverse * inverse
    series = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square * (1 / 240 - square / 132))))
    return np.asarray(
        inverse / 2 + series + (1 / (x[..., None] + _STEPS)).sum(axis=-1) - np.log1p(_SHIFT / x)
    )


def times_log(values: Array) -> Array:
    """x log x, which is 0 at 0."""
    return values * np.log(np.maximum(values, 1e-300))
