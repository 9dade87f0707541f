"""Fused passes of a Gaussian mixture, a cache-sized block of rows at a time."""

from typing import NamedTuple

from .._backends.dialect import *
from .blocks import block_after, pad_rows, prefetch_share, round_up, transpose_block, weight_at
from .gaussian_density import Gaussians, Whitening, log_joint, whiten_block
from .gaussian_moments import Moments, Picked, add_moments
from .posteriors import Outputs, Posteriors, normalize


class Scratch(NamedTuple):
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
    weights: Doubles,
    shared: Whitening,
    gaussians: Gaussians,
    moments: Moments,
    outputs: Outputs,
    scratch: Scratch,
) -> float:
    """The E-step and, unless `moments` is empty, its sums. Returns the log-likelihood.

    The `gaussians` describe the rows after the `shared` whitening; the sums are of the rows themselves.
    """
    points = scratch.whitened if len(shared.matrix) > 0 else scratch.block
    log_likelihood, values = 0.0, scratch.posteriors.values
    for first in range(0, len(X), len(scratch.rows)):
        rows = X[first : min(first + len(scratch.rows), len(X))]
        pad_rows(rows, scratch.rows)
        transpose_block(rows, scratch.block)
        whiten_block(shared, scratch.block, len(rows), scratch.centered, scratch.whitened)
        for c in range(len(gaussians.means)):
            prefetch_share(block_after(X, first, len(rows)), c, len(gaussians.means))
            log_joint(gaussians, c, gaussians.offsets[c], points, len(rows), scratch.centered, values[c])
        log_likelihood += normalize(scratch.posteriors, weights, first, len(rows), outputs)
        for c in range(len(moments.counts)):
            add_moments(moments, c, scratch.rows[: len(rows)], scratch.block, values[c], scratch.picked)
    return log_likelihood


@kernel
def given_pass(
    X: Matrix, weights: Doubles, resp: Matrix, labels: Labels, moments: Moments, scratch: Scratch
) -> None:
    """The sums for given responsibilities or, if those are empty, for given labels."""
    shares = scratch.posteriors.values[0]
    for first in range(0, len(X), len(scratch.rows)):
        rows = X[first : min(first + len(scratch.rows), len(X))]
        pad_rows(rows, scratch.rows)
        transpose_block(rows, scratch.block)
        for i in range(len(rows), round_up(len(rows), WIDE)):
            shares[i] = 0.0
        for c in range(len(moments.counts)):
            for i in range(len(rows)):
                share = resp[first + i, c] if len(resp) > 0 else float(labels[first + i] == c)
                shares[i] = share * weight_at(weights, first + i)
            add_moments(moments, c, scratch.rows[: len(rows)], scratch.block, shares, scratch.picked)
