"""k-means on a Dask cluster of two processes on loopback."""

import atexit
import functools
import os

from ..harness.workload import Workload, blobs
from .kmeans import SAME_INERTIA

ITERATIONS = 10


@functools.cache
def client():
    from dask.distributed import Client

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    started = Client(n_workers=2, threads_per_worker=1, **loopback)
    atexit.register(started.close)
    return started


def scattered(n, d, k):
    import dask.array as da

    X = blobs(n, d, k)
    parts = client().scatter([X[i : i + n // 8] for i in range(0, n, n // 8)])
    return (
        X,
        da.concatenate([da.from_delayed(part, (n // 8, d), X.dtype) for part in parts]).persist(),
        X[:k],
    )


def ours(_, rows, start):
    from fastmix import distributed
    from fastmix._runtime.settings import backend_name

    client().run(lambda name: os.environ.update(FASTMIX_BACKEND=name), backend_name())
    return distributed.kmeans(rows, len(start), init=start, max_iter=ITERATIONS, tol=0).centers


def dask_ml(_, rows, start):
    from dask_ml.cluster import KMeans

    return KMeans(len(start), init=start, max_iter=ITERATIONS, tol=0).fit(rows).cluster_centers_


WORKLOADS = [
    Workload(
        name="dask-kmeans",
        job="k-means on Dask",
        description=f"Dask k-means, 8 blocks, {ITERATIONS} iterations: blobs(2,000,000, 16, 64)",
        data=lambda: scattered(2_000_000, 16, 64),
        fastmix=ours,
        peers={"dask-ml": dask_ml},
        check=SAME_INERTIA,
        tries_forms=False,
    )
]
