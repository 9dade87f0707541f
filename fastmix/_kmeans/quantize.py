"""Reduce an image to a few colours."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.inputs import as_points, as_reals, largest_magnitude
from .._runtime.options import Seed, as_count, as_flag, as_generator
from .._runtime.progress import Progress
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.summary import counted, size_columns
from .._runtime.summary_table import Table
from .kmeans import as_problem, solve
from .lloyd import Solution
from .steps import assigned_to

_OPAQUE = (1, 255, 65535)
_CHANNELS = {1: "grey", 2: "grey alpha", 3: "red green blue", 4: "red green blue alpha"}


@public_result
class Quantized(Result):
    """An image in few colours, from `quantize`.

    Attributes
    ----------
    palette : ndarray of shape (colours,) or (colours, channels)
        The colours, in the dtype of the original.
    indices : ndarray of shape (height, width), int32
        Each pixel's entry in the palette.
    image : ndarray
        `palette[indices]`, which has the shape and dtype of the original.
    """

    palette: Array
    indices: Array
    image: Array

    def _headline(self) -> str:
        height, width = self.indices.shape
        return f"{counted(len(self.palette), 'colour')} for {height:,} by {width:,} pixels"

    def _tables(self) -> list[Table]:
        colors = self.palette.reshape(len(self.palette), -1)
        sizes = np.bincount(self.indices.ravel(), minlength=len(colors))
        leading, channels = size_columns(sizes, noun="entry"), _CHANNELS[colors.shape[1]].split()
        return [Table("palette", leading, colors, channels, sizes, rows_are="entries")]


@job
def quantize(
    image: Any,
    n_colors: int,
    *,
    refine: bool = False,
    n_init: int = 1,
    max_iter: int = 300,
    tol: float = 1e-4,
    rng: Seed = None,
    progress: Progress = None,
) -> Quantized:
    """Reduce an image to a few colours, chosen by k-means to keep the squared error low.

    Each distinct colour is clustered once, weighted by its number of pixels. Every pixel then takes the
    nearest colour of the palette, with no dithering.

    Parameters
    ----------
    image : array_like of shape (height, width) or (height, width, channels)
        Grey, grey with alpha, RGB or RGBA; integers or floats. Pixels of alpha 0 share one entry, and opaque
        ones (alpha 1.0, 255 or 65535) stay opaque.
    n_colors : int
        The most colours in the palette. An image that has no more than this is kept exactly.
    refine : bool, default False
        Whether to search on for a palette of lower error, as `kmeans` does. It takes longer.
    n_init : int, default 1
        How many random starts to run. The one with the least error is kept.
    max_iter : int, default 300
        The most k-means iterations from each start.
    tol : float, default 1e-4
        Stop when the squared moves of the colours add up to at most this share of the channels' mean
        variance.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop there and get the palette so far.

    Returns
    -------
    Quantized
        The `palette`, each pixel's entry in `indices`, and the new `image`.

    Examples
    --------
    >>> import numpy as np
    >>> import fastmix as fm
    >>> grey = np.array([[10, 12, 14], [200, 202, 204]], np.uint8)
    >>> fm.quantize(grey, 2, rng=0).image.tolist()
    [[12, 12, 12], [202, 202, 202]]
    """
    n_colors = as_count(n_colors, "n_colors")
    pixels = as_reals(image, "image") if np.ma.isMaskedArray(image) else np.asarray(image)
    if pixels.dtype.kind not in "biu":
        largest_magnitude(as_reals(pixels, "image"), "image")
    if pixels.size == 0 or not (pixels.ndim == 2 or (pixels.ndim == 3 and pixels.shape[2] <= 4)):
        raise ValueError(
            f"image must have shape (height, width) or (height, width, 1 to 4), not {pixels.shape}"
        )
    palette, indices, counts = _distinct_colors(pixels.reshape(pixels.shape[0] * pixels.shape[1], -1))
    if len(palette) > n_colors:

        def fit(points: Array, weights: Array, k: int) -> Solution:
            problem = as_problem(points, weights, max_iter, tol)
            return solve(
                problem, "k-means++", k, n_init, as_flag(refine, "refine"), as_generator(rng), progress
            )

        palette, entries = _reduced(palette, counts, n_colors, fit)
        indices = entries[indices]
    palette = palette.reshape(-1, *pixels.shape[2:])
    indices = indices.astype(np.int32, copy=False).reshape(pixels.shape[:2])
    return Quantized(palette, indices, palette.take(indices, axis=0))


def _reduced(
    colors: Array, counts: Array, k: int, fit: Callable[[Array, Array, int], Solution]
) -> tuple[Array, Array]:
    """A palette of at most k entries, and the entry of each of the distinct `colors`."""
    if len(colors) <= k:
        return colors, np.arange(len(colors))
    has_alpha = colors.shape[1] in (2, 4)
    visible = colors[:, -1] != 0
    if has_alpha and k > 1 and visible.any() and not visible.all():
        palette, entries = _reduced(colors[visible], counts[visible], k - 1, fit)
        all_entries = np.full(len(colors), len(palette))
        all_entries[visible] = entries
        return np.concatenate([palette, np.zeros_like(palette[:1])]), all_entries
    points = as_points(colors, "image", dtype=np.float32 if colors.itemsize <= 2 else None)
    clusters = fit(points, counts.astype(np.float64), k)
    is_whole = colors.dtype.kind in "biu"
    palette = (clusters.centers.round() if is_whole else clusters.centers).astype(colors.dtype)
    if not has_alpha or (full := colors[:, -1].max()) not in _OPAQUE:
        return palette, assigned_to(points, palette.astype(points.dtype)).labels
    opaque = colors[:, -1] == full
    solid = np.unique(clusters.labels[opaque])
    palette[solid, -1] = full
    entries = assigned_to(points, palette.astype(points.dtype)).labels
    entries[opaque] = solid[assigned_to(points[opaque], palette[solid].astype(points.dtype)).labels]
    return palette, entries


def _distinct_colors(pixels: Array) -> tuple[Array, Array, Array]:
    """The distinct rows, each pixel's position among them, and their counts."""
    n, channels = pixels.shape
    # One key a pixel sorts far faster than rows do.
    padded = np.zeros((n, 4), pixels.dtype)
    padded[:, :channels] = pixels
    keys = padded.view(f"u{4 * pixels.itemsize}" if pixels.itemsize <= 2 else f"V{4 * pixels.itemsize}")
    distinct, indices, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    return distinct.view(pixels.dtype).reshape(-1, 4)[:, :channels].copy(), indices, counts
