"""Run the Student kernel over all rows."""

import numpy as np

from ..._runtime.buffers import Array, part_of
from ..gaussian.kernels.moments import Moments
from ..gaussian.passes import dense
from ..gaussian.stats import GaussianStats
from ..kernels.posteriors import Outputs
from ..rows import Rows, outputs_of
from .kernels.student_pass import Students, student_pass


def score(students: Students, cutoffs: Array, rows: Rows, outputs: Outputs) -> None:
    dense.score_by(_pass(students, cutoffs, rows, outputs, {}), students.gaussians, rows)


def expect(
    students: Students, components: dense.Components, rows: Rows, outputs: Outputs, covariance: str
) -> tuple[GaussianStats, Array, Array] | None:
    """The moments under trust; and each component's plain weight, and weighted logs of stretches.

    None if float32 has too few digits.
    """
    by_range: dict[int, Array] = {}
    run = _pass(students, components.cutoffs, rows, outputs, by_range)
    if not (moments := dense.expect_by(run, components, rows, covariance)):
        return None
    counts, log_stretches = rows.scale * np.sum([by_range[start] for start in sorted(by_range)], axis=0).T
    return moments, counts.copy(), log_stretches


def _pass(
    students: Students, cutoffs: Array, rows: Rows, outputs: Outputs, by_range: dict[int, Array]
) -> dense.Pass:
    dense.assert_fit(students.gaussians, cutoffs, rows, outputs)

    def run(part: slice, moments: Moments | None) -> float:
        sums = by_range[part.start] = np.zeros((len(cutoffs), 2))
        weights, results = part_of(rows.weights, part), outputs_of(outputs, part)
        return student_pass(rows.X[part], weights, students, cutoffs, moments, sums, results)

    return run
