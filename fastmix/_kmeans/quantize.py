"""Reduce an image to a few colours."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.inputs import as_reals, largest_magnitude
from .._runtime.options import Seed, as_count
from .._runtime.progress import Progress
from .._runtime.results import Result
from .._runtime.settings import job
from .kmeans import kmeans
from .steps import assign


@dataclass(frozen=True, repr=False, eq=False)
class Quantized(Result):
    """`image` is `palette[indices]`, with the shape and dtype of the original."""

    palette: Array
    indices: Array
    image: Array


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
    """Find the palette of least squared error, by k-means on the distinct colours.

    Parameters
    ----------
    image : array_like of shape (height, width) or (height, width, channels)
        Grey, grey with alpha, RGB or RGBA; integers or floats.
    n_colors : int
        An image with no more colours than this is kept exactly, with a shorter palette.
    refine, n_init, max_iter, tol, rng, progress
        As for `kmeans`.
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
        colors = as_reals(palette, "image", np.float32 if pixels.itemsize <= 2 else None)
        fit = kmeans(
            colors,
            n_colors,
            refine=refine,
            n_init=n_init,
            max_iter=max_iter,
            tol=tol,
            sample_weight=counts,
            rng=rng,
            progress=progress,
        )
        palette = (fit.centers.round() if pixels.dtype.kind in "biu" else fit.centers).astype(pixels.dtype)
        indices = assign(colors, palette.astype(colors.dtype)).labels[indices]
    palette = palette.reshape(-1, *pixels.shape[2:])
    indices = indices.astype(np.int32, copy=False).reshape(pixels.shape[:2])
    return Quantized(palette, indices, palette.take(indices, axis=0))


def _distinct_colors(pixels: Array) -> tuple[Array, Array, Array]:
    """The distinct rows, each pixel's position among them, and their counts."""
    n, channels = pixels.shape
    # One key a pixel sorts far faster than rows do.
    padded = np.zeros((n, 4), pixels.dtype)
    padded[:, :channels] = pixels
    keys = padded.view(f"u{4 * pixels.itemsize}" if pixels.itemsize <= 2 else f"V{4 * pixels.itemsize}")
    distinct, indices, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    return distinct.view(pixels.dtype).reshape(-1, 4)[:, :channels].copy(), indices, counts
