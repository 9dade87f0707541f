"""How much of the plain algorithms' work is left undone on real data."""

import numpy as np
import pytest

import fastmix as fm
from fastmix._geometry.distances import Square
from fastmix._mixture.gaussian.passes.plan import EStep, expect
from fastmix._mixture.kernels.posteriors import Outputs
from fastmix._mixture.rows import Rows
from fastmix._mixture.source import LocalSource

from ..datasets import DataAbsent
from ..harness.measure import best_of
from ..workloads import pick
from ..workloads.mixture import ADDED, ITERATIONS
from .test_efficiency import machine_rate


def data_of(row):
    try:
        return pick([row])[0].data()
    except DataAbsent as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("row", ["em-fashion-50", "em-flow", "em-diag-fashion-50", "em-full-16"])
def test_pairs_skipped_by_em(benchmark, record, row):
    X, start = data_of(row)
    n, k = len(X), len(start.weights)
    model = fm.gmm(X, k, init=start, reg_covar=ADDED, max_iter=ITERATIONS, tol=0).model
    rows, table = Rows(X), np.empty((n, k))
    e_step = EStep(LocalSource(rows))
    e_step.begin_climb()
    e_step(model)
    benchmark.pedantic(expect, (model, rows, Outputs(table=table, log_joint=True), e_step.grouping))
    matter = fm.responsibilities(model, X) > 2.0**-53 * model.weights
    shares = {"Pairs that matter": matter.mean(), "Pairs skipped": np.isinf(table).mean()}
    record("skipped", Row=row, **{name: f"{share:.0%}" for name, share in shares.items()})


@pytest.mark.parametrize("row", ["pam-fashion-50", "pam"])
def test_passes_of_pam(benchmark, record, row, monkeypatch):
    (D, k), counts = data_of(row), []

    def fit():
        return fm.pam(D, k, metric="precomputed", rng=0)

    reads = best_of(benchmark, fit) / (D.nbytes / machine_rate("memory"))
    for name in ("rows", "located"):
        fetch = getattr(Square, name)
        monkeypatch.setattr(Square, name, lambda D, picks, f=fetch: counts.append(len(picks)) or f(D, picks))
    fit()
    record("passes", Row=row, **{"Rows read": f"{sum(counts) / len(D):.1f}", "Time": f"{reads:.1f}"})
