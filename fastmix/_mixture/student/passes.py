"""Run the Student kernel over all rows."""

import threading
from collections.abc import Callable

import numpy as np

from ..._runtime.buffers import Array, lane_rows, part_of
from ..gaussian.kernels.gaussian_pass import GaussianScratch
from ..gaussian.kernels.moments import Moments
from ..gaussian.passes import dense as passes
from ..gaussian.stats import GaussianStats
from ..kernels.posteriors import Outputs
from ..rows import Rows, outputs_of
from .kernels.student_pass import Students, StudentScratch, student_pass


def score(students: Students, cutoffs: Array, rows: Rows, outputs: Outputs) -> None:
    passes.score_by(_pass(students, cutoffs, rows, outputs, {}), students.gaussians, rows)


def expect(
    students: Students, cutoffs: Array, rows: Rows, outputs: Outputs, covariance: str
) -> tuple[GaussianStats, Array, Array]:
    """The moments under trust; and each component's plain weight, and weighted logs of stretches."""
    by_range: dict[int, Array] = {}
    moments = passes.expect_by(
        _pass(students, cutoffs, rows, outputs, by_range), students.gaussians, rows, covariance
    )
    counts, log_stretches = rows.scale * np.sum([by_range[start] for start in sorted(by_range)], axis=0).T
    return moments, counts.copy(), log_stretches


def _pass(
    students: Students, cutoffs: Array, rows: Rows, outputs: Outputs, by_range: dict[int, Array]
) -> Callable[[slice, Moments | None, GaussianScratch], float]:
    def run(part: slice, moments: Moments | None, scratch: GaussianScratch) -> float:
        scratch.posteriors.cutoffs[:] = cutoffs
        own = rows.derived(_thread_scratch, len(cutoffs), len(scratch.rows), threading.get_ident())
        sums = by_range[part.start] = np.zeros((len(cutoffs), 2))
        weights, results = part_of(rows.weights, part), outputs_of(outputs, part)
        return student_pass(rows.X[part], weights, students, moments, sums, results, scratch, own)

    return run


def _thread_scratch(X: Array, k: int, lanes: int, _thread: int) -> StudentScratch:
    return StudentScratch(lane_rows(k, lanes, X.dtype), lane_rows(k, lanes, X.dtype))
