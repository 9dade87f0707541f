"""Fused passes of a Gaussian mixture, a cache-sized block of rows at a time."""

from typing import NamedTuple

from ...._kernels.blocks import block_after, pad_rows, prefetch_share, round_up, transpose_block, weight_at
from ...._kernels.language import *
from ...kernels.posteriors import Outputs, Posteriors, normalize
from .density import Gaussians, Whitening, log_joint, whiten_block
from .moments import Moments, Picked, add_moments


class GaussianScratch(NamedTuple):
    """For blocks of as many rows as `rows` has."""

    rows: Matrix
    block: Matrix
    whitened: Matrix
    centered: Matrix
    posteriors: Posteriors
    picked: Picked


@kernel
def gaussian_pass(
    X: Matrix,
    weights: Doubles | None,
    shared: Whitening | None,
    gaussians: Gaussians,
    moments: Moments | None,
    outputs: Outputs,
    scratch: GaussianScratch,
) -> float:
    """The E-step and its `moments` if they are wanted. Returns the log-likelihood.

    The `gaussians` describe the rows after any `shared` whitening; the sums are of the rows themselves.
    """
    points = scratch.block if shared is None else scratch.whitened
    log_likelihood, values = 0.0, scratch.posteriors.values
    for first in range(0, len(X), len(scratch.rows)):
        rows = X[first : min(first + len(scratch.rows), len(X))]
        pad_rows(rows, scratch.rows)
        transpose_block(rows, scratch.block)
        if shared is not None:
            whiten_block(shared, scratch.block, len(rows), scratch.centered, scratch.whitened)
        for c in range(len(gaussians.means)):
            prefetch_share(block_after(X, first, len(rows)), c, len(gaussians.means))
            log_joint(gaussians, c, gaussians.offsets[c], points, len(rows), scratch.centered, values[c])
        log_likelihood += normalize(scratch.posteriors, weights, first, len(rows), outputs)
        if moments is not None:
            for c in range(len(moments.counts)):
                add_moments(moments, c, scratch.rows[: len(rows)], scratch.block, values[c], scratch.picked)
    return log_likelihood


@kernel
def given_pass(
    X: Matrix,
    weights: Doubles | None,
    resp: Matrix | None,
    labels: Labels | None,
    moments: Moments,
    scratch: GaussianScratch,
) -> None:
    """The sums for given responsibilities, or for given labels."""
    shares = scratch.posteriors.values[0]
    for first in range(0, len(X), len(scratch.rows)):
        rows = X[first : min(first + len(scratch.rows), len(X))]
        pad_rows(rows, scratch.rows)
        transpose_block(rows, scratch.block)
        for i in range(len(rows), round_up(len(rows), WIDE)):
            shares[i] = 0.0
        for c in range(len(moments.counts)):
            if resp is not None:
                for i in range(len(rows)):
                    shares[i] = resp[first + i, c] * weight_at(weights, first + i)
            if labels is not None:
                for i in range(len(rows)):
                    shares[i] = float(labels[first + i] == c) * weight_at(weights, first + i)
            add_moments(moments, c, scratch.rows[: len(rows)], scratch.block, shares, scratch.picked)
