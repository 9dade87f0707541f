"""E-steps that leave out the pairs of a row and a component that lately had next to no share.

On real data a row is shared among two or three components, and those change slowly. So each component keeps
a roster of its rows. In each pass a few of the rows meet every component, and are enrolled afresh. The result
is close to the E-step's, and serves only to find a start.

R. Neal and G. Hinton, "A view of the EM algorithm that justifies incremental, sparse, and other variants",
Learning in Graphical Models, 1998.
"""

import math

import numpy as np

from ...._runtime.buffers import part_of
from ...kernels.posteriors import Outputs
from ...rows import Rows, outputs_of
from ..kernels.moments import Moments
from ..kernels.rostered_pass import OPEN, ROWS_A_WORD, rostered_pass
from ..parameters import GaussianParameters
from ..stats import GaussianStats
from . import dense, forms

# A pair is left out if its responsibility is under about this share of the component's weight.
NEGLECTED = 1e-3
# A row meets every component once in so many passes.
_PASSES_A_ROUND = 8
_SAMPLED_WORDS = 32


class RosteredPasses:
    """For one climb of diagonal components."""

    def __init__(self, n: int, k: int) -> None:
        self._rosters = np.full((math.ceil(n / ROWS_A_WORD), k), OPEN, np.int64)
        self.passes = 0

    @property
    def enrolled_share(self) -> float:
        """Of all the pairs, as a sample shows it."""
        sample = self._rosters[:: math.ceil(len(self._rosters) / _SAMPLED_WORDS)]
        return float(np.unpackbits(sample.copy().view(np.uint8)).mean())

    def expect(self, model: GaussianParameters, rows: Rows, outputs: Outputs) -> GaussianStats | None:
        """None if float32 has lost a variance."""
        gaussians = forms.plain(model, rows.X.dtype)
        cutoffs = model._cutoffs(rows.X.dtype, NEGLECTED)
        dense.assert_fit(gaussians, cutoffs, rows, outputs)
        assert gaussians.diagonal
        assert self._rosters.shape == (math.ceil(len(rows.X) / ROWS_A_WORD), len(cutoffs))
        self._rosters[self.passes % _PASSES_A_ROUND :: _PASSES_A_ROUND] = OPEN
        self.passes += 1

        def run(part: slice, moments: Moments | None) -> float:
            assert moments is not None and part.start % ROWS_A_WORD == 0
            rosters = self._rosters[part.start // ROWS_A_WORD : math.ceil(part.stop / ROWS_A_WORD)]
            weights, results = part_of(rows.weights, part), outputs_of(outputs, part)
            return rostered_pass(rows.X[part], weights, gaussians, cutoffs, rosters, moments, results)

        return dense.expect_by(run, dense.Components(gaussians, cutoffs), rows, model.covariance)
