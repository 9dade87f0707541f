"""The result of `kmeans_each`."""

from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.inputs import as_reals
from ..._runtime.machine import require_workspace
from ..._runtime.results import Predictor, public_result
from ..._runtime.summary import counted, extent_of, listed
from ..._runtime.summary_table import Table
from .labelling import label_piece, pass_cost, run_in_pieces
from .problems import Problems


@public_result
class KMeansStack(Predictor):
    """The separate fits of m problems, from `kmeans_each`.

    `predict` takes a stack of new rows for the same problems, and gives each row the nearest of its own
    problem's centres, as an (m, rows) array. `outlier_score` gives the distances to those.

    Attributes
    ----------
    centers : ndarray of shape (m, k, d), or (m, k) if the stack was (m, n)
        Each problem's centres. Those of single columns are in rising order.
    labels : ndarray of shape (m, n), int32
        Each row's cluster within its problem, from 0 to k - 1.
    counts : ndarray of shape (m, k), float64
        Each cluster's number of rows, or their total `sample_weight`.
    inertia : ndarray of shape (m,), float64
        Each problem's weighted sum of the squared distances from its rows to their centres.
    n_iter : ndarray of shape (m,), int64
        The iterations that each made. Single columns need none.
    converged : ndarray of shape (m,), bool
        Whether each stopped because it had settled.
    """

    centers: Array
    labels: Array
    counts: Array
    inertia: Array
    n_iter: Array
    converged: Array

    def _predict(self, X: Any) -> Array:
        return self._encode(X, with_distances=False)[0]

    def _outlier_score(self, X: Any) -> Array:
        return self._encode(X, with_distances=True)[1]

    def _encode(self, X: Any, with_distances: bool) -> tuple[Array, Array]:
        problems, known = (
            Problems(X, "X", None, fitted=True),
            Problems(self.centers, "centers", None, fitted=True),
        )
        if (problems.m, problems.d) != (known.m, known.d):
            wanted = f"({known.m}, rows)" if known.is_flat else f"({known.m}, rows, {known.d})"
            raise ValueError(f"X must have shape {wanted}, with new rows for each problem, not {np.shape(X)}")
        require_workspace("Labelling a stack", problems.m * problems.n, 4 + 8 * with_distances)
        problems.dtype = np.promote_types(problems.dtype, known.dtype)
        centers = as_reals(known.read(slice(0, known.m))[0], "centers", problems.dtype)
        labels = np.empty((problems.m, problems.n), np.int32)
        distances = np.empty(labels.shape if with_distances else 0)

        def encode(some: slice) -> None:
            squared = label_piece(problems.read(some)[0], centers[some], labels[some])
            if with_distances:
                np.sqrt(squared, out=distances[some])

        if problems.n:
            run_in_pieces(encode, problems, pass_cost(problems, known.n))
        return labels, distances

    def _headline(self) -> str:
        m, k, d = np.atleast_3d(self.centers).shape
        return f"{counted(m, 'problem')}, each with {extent_of(k, 'cluster', self.labels.shape[1], d)}"

    def _facts(self) -> dict[str, Any]:
        return {"total_inertia": float(self.inertia.sum())}

    def _tables(self) -> list[Table]:
        used = np.count_nonzero(self.counts, axis=1)
        columns = {
            "problem": np.arange(len(used)),
            "inertia": self.inertia,
            "used": used,
            "n_iter": self.n_iter,
        }
        return [Table("problems", columns, sizes=self.inertia, rows_are="problems")]

    def _notes(self) -> list[str]:
        remarks = {
            "The fit stopped before it converged in {}.": ~self.converged,
            "Some clusters have no weight in {}.": ~self.counts.all(axis=1),
        }
        return [
            remark.format(listed(np.flatnonzero(applies).tolist(), "problem"))
            for remark, applies in remarks.items()
            if applies.any()
        ]
