"""Check and convert a stack of problems a piece at a time, so that a view is never copied whole."""

from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.inputs import MAGNITUDE_LIMITS, as_points, as_reals, real_dtype_of
from .kernels.stack_steps import measure_sizes

# The least and the greatest that the largest weight of a problem may be.
_LIGHTEST, _HEAVIEST = MAGNITUDE_LIMITS[4]


class Problems:
    """m problems of n rows and d columns. If they are to meet something `fitted`, they may be tiny."""

    def __init__(self, stack: Any, name: str, dtype: np.dtype[Any] | None, *, fitted: bool = False) -> None:
        is_plain = type(stack) in (np.ndarray, np.memmap) and stack.dtype.kind in "biuf"
        stored = np.asarray(stack) if is_plain else as_reals(stack, name)
        if stored.ndim not in (2, 3):
            raise ValueError(
                f"{name} must have shape (m, n, d), or (m, n) for single columns, not {stored.shape}"
            )
        self.is_flat = stored.ndim == 2
        self._stored, self._name, self._is_fitted = (
            stored[..., None] if self.is_flat else stored,
            name,
            fitted,
        )
        self.m, self.n, self.d = self._stored.shape
        if not (self.m and self.d and (self.n or fitted)):
            raise ValueError(f"{name} is empty: its shape is {stored.shape}")
        self.dtype = dtype or real_dtype_of(stored)

    def read(self, some: slice) -> tuple[Array, Array]:
        """Some problems as a contiguous stack, and the largest magnitude in each."""
        piece = as_reals(_gathered(self._stored[some]), self._name, self.dtype)
        sizes = np.empty(len(piece))
        measure_sizes(piece.reshape(len(piece), -1), sizes)
        # In float32, rows too small to square are solved in float64.
        smallest = 0 if self._is_fitted else MAGNITUDE_LIMITS[8][0]
        is_sound = (sizes <= MAGNITUDE_LIMITS[piece.itemsize][1]) & ((sizes >= smallest) | (sizes == 0))
        if self._stored.itemsize > piece.itemsize and not (self._is_fitted or sizes.all()):
            is_sound &= (sizes > 0) | ~self._stored[some].any(axis=(1, 2))  # Or all was lost in converting.
        if not is_sound.all():
            p = some.start + int(is_sound.argmin())
            as_points(
                self._stored[p], f"problem {p} of {self._name}", dtype=self.dtype
            )  # It names the fault.
        return piece, sizes


def _gathered(view: Array) -> Array:
    """NumPy copies short rows several times quicker if each is one item."""
    if view.flags.c_contiguous or view.strides[-1] != view.itemsize or not view.size:
        return view
    return np.ascontiguousarray(view.view((np.void, view.shape[-1] * view.itemsize))).view(view.dtype)


class StackWeights:
    """The `sample_weight` of m problems of n rows. Where none is given, each problem's weights are empty."""

    def __init__(self, sample_weight: Any, m: int, n: int) -> None:
        if sample_weight is None:
            self._stored = np.empty((m, 0))
            return
        is_plain = type(sample_weight) in (np.ndarray, np.memmap) and sample_weight.dtype.kind in "biuf"
        stored = np.asarray(sample_weight) if is_plain else as_reals(sample_weight, "sample_weight")
        if stored.shape not in ((m, n), (n,)):
            raise ValueError(
                f"sample_weight must have shape ({m}, {n}), or ({n},) for all alike, not {stored.shape}"
            )
        self._stored = np.broadcast_to(stored, (m, n))

    def read(self, some: slice) -> tuple[Array, Array]:
        """The weights as given, and those to fit by, which are neither tiny nor all 0 in any problem."""
        given = as_reals(self._stored[some], "sample_weight", np.float64)
        if not given.size:
            return given, given
        if not (is_sound := (given >= 0) & (given <= _HEAVIEST)).all():
            p, i = np.unravel_index(is_sound.argmin(), given.shape)
            raise ValueError(
                f"sample_weight must be from 0 to {_HEAVIEST:g}, but is {given[p, i]:.3g} "
                f"in row {i} of problem {some.start + p}"
            )
        heaviest = np.empty(len(given))
        measure_sizes(given, heaviest)
        if not (is_light := heaviest < _LIGHTEST).any():
            return given, given
        usable = np.ldexp(given, np.where(is_light, -np.frexp(heaviest)[1], 0)[:, None])
        usable[heaviest == 0] = 1
        return given, usable
