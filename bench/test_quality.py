"""How near fits come to the known optima of public data sets."""

import time

import pytest

import fastmix as fm
from tests.support import PMED, SIPU, pmed, read_data

from .harness.measure import timed
from .workloads.kmeans import sklearn_centers


@pytest.mark.parametrize("number", PMED)
def test_pmed(benchmark, record, number):
    D, p, optimum = pmed(number)
    once = fm.pam(D, p, metric="precomputed", rng=0).cost
    cost = benchmark.pedantic(lambda: fm.pam(D, p, metric="precomputed", n_init=100, rng=0).cost)
    gaps = {"Gap, 1 start": f"{once / optimum - 1:.2%}", "Gap, 100 starts": f"{cost / optimum - 1:.2%}"}
    record(
        "pmed",
        Instance=f"pmed{number}",
        n=len(D),
        k=p,
        Optimum=f"{optimum:.0f}",
        **gaps,
        Time=f"{benchmark.stats.stats.min:.2f} s",
    )


@pytest.mark.parametrize(("name", "k", "reference"), SIPU)
def test_sipu(benchmark, record, name, k, reference):
    X, seeds = read_data(f"sipu/{name}")[:, :2].copy(), iter(range(10))
    peer = min(timed(lambda: sklearn_centers("KMeans", X, k, n_init=10)) for _ in range(2))
    time.sleep(0.2)
    inertias = [fm.kmeans(X, k, refine=True, rng=0).inertia]
    benchmark.pedantic(
        lambda: inertias.append(fm.kmeans(X, k, refine=True, rng=next(seeds)).inertia), rounds=10
    )
    times = {
        "Mean time": f"{1e3 * benchmark.stats.stats.mean:.0f} ms",
        "scikit-learn, 10 restarts": f"{1e3 * peer:.0f} ms",
    }
    record(
        "sipu",
        Set=name.partition(".")[0],
        k=k,
        **{"Worst gap of 10 seeds": f"{max(inertias) / reference - 1:.3%}"},
        **times,
    )
