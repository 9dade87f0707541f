"""Start-up, growth, responsiveness, efficiency and answer quality. Each test records a table row."""

import functools
import os
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import fastmix as fm
from tests.hardening.calls import LONG_CALLS
from tests.support import PMED, SIPU, pmed, read_data

from .measure import timed, with_peak_memory
from .workload import blobs, iris, uniform
from .workloads.kmeans import sklearn_centers
from .workloads.mixture import coins, started


@pytest.fixture
def record(benchmark):
    def add(table, **cells):
        benchmark.extra_info.update(table=table, cells=list(cells.items()))

    with fm.config(threads=2):
        yield add


def best_of(benchmark, call, rounds=3):
    benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)
    return benchmark.stats.stats.min


LARGE = "X = np.random.default_rng(0).normal(size=(100_000, 4)); X[::2] += 9"
STARTUPS = {
    "`import fastmix`, beyond NumPy": ("import numpy", "import fastmix", False, 0.05),
    "Empty cache: import NumPy and fastmix, fit iris": (
        "",
        "import numpy, fastmix; fastmix.gmm(numpy.load('iris.npy'), 3)",
        False,
        0.5,
    ),
    "First large `gmm`, empty cache": (
        f"import numpy as np, fastmix; {LARGE}",
        "fastmix.gmm(X, 2)",
        False,
        10,
    ),
    "First large `gmm`, warm cache": (f"import numpy as np, fastmix; {LARGE}", "fastmix.gmm(X, 2)", True, 1),
}


@pytest.mark.parametrize("name", STARTUPS)
def test_startup(benchmark, record, tmp_path, name):
    setup, statement, warm, budget = STARTUPS[name]
    np.save(tmp_path / "iris.npy", iris())
    code = (
        f"import time\n{setup}\nstart = time.perf_counter()\n{statement}\nprint(time.perf_counter() - start)"
    )
    times = []

    def start():
        # Bytecode is cached, as it is in any install.
        cache = {
            "FASTMIX_CACHE_DIR": str(tmp_path / ("warm" if warm else str(len(times)))),
            "PYTHONDONTWRITEBYTECODE": "",
        }
        env = os.environ | cache | {"PYTHONPATH": os.path.dirname(fm.__path__[0])}
        times.append(float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env)))

    benchmark.pedantic(start, rounds=2 if budget > 1 else 6)
    record("startup", **{"New process": name, "Time": f"{min(times):.3g} s", "Budget": f"{budget} s"})


FEW = {"max_iter": 10, "tol": 0}
GROWTH = {
    "EM, full, d=2, k=8": (
        1_000_000,
        lambda n: started(n, 2, 8, "full"),
        lambda X, m: fm.gmm(X, 8, init=m, **FEW),
    ),
    "EM, full, d=16, k=16": (
        200_000,
        lambda n: started(n, 16, 16, "full"),
        lambda X, m: fm.gmm(X, 16, init=m, **FEW),
    ),
    "EM, diag, d=32, k=64": (
        200_000,
        lambda n: started(n, 32, 64, "diag"),
        lambda X, m: fm.gmm(X, 64, init=m, **FEW),
    ),
    "k-means++ and Lloyd, d=16, k=64": (
        500_000,
        lambda n: [blobs(n, 16, 64, np.float32)],
        lambda X: fm.kmeans(X, 64, rng=0, **FEW),
    ),
    "Mini-batch, d=16, k=64": (
        500_000,
        lambda n: [blobs(n, 16, 64, np.float32)],
        lambda X: fm.minibatch_kmeans(X, 64, rng=0),
    ),
    "CLARA, d=16, k=20": (1_000_000, lambda n: [blobs(n, 16, 20)], lambda X: fm.clara(X, 20, rng=0)),
    "DBSCAN, d=2, equal density": (
        1_000_000,
        lambda n: [blobs(n, 2, 20) * (n / 1e6) ** 0.5],
        lambda X: fm.dbscan(X, 0.03, 10),
    ),
    "10-NN, d=3, a fifth as queries": (
        1_000_000,
        lambda n: [blobs(n, 3, 20)],
        lambda X: fm.knn(X, X[::5], 10),
    ),
    "Single linkage, d=2": (250_000, lambda n: [blobs(n, 2, 20)], lambda X: fm.linkage(X, "single")),
}


@pytest.mark.parametrize("name", GROWTH)
def test_growth(benchmark, record, name):
    n, data, run = GROWTH[name]
    small = functools.partial(run, *data(n))
    small_time, small_peak = min(timed(small) for _ in range(3)), with_peak_memory(small)[1]
    large = functools.partial(run, *data(10 * n))
    _, large_peak = with_peak_memory(lambda: benchmark.pedantic(large, rounds=2))
    large_time = benchmark.stats.stats.min
    cells = {
        "Job": name,
        "Rows": f"{n:,}",
        "Time": f"{small_time:.3g} s",
        "At ten times": f"{large_time:.3g} s",
    }
    record(
        "growth",
        **cells,
        Ratio=f"{large_time / small_time:.1f}",
        **{"Extra MB": f"{small_peak / 1e6:.0f} to {large_peak / 1e6:.0f}"},
    )


@functools.cache
def machine_rate(kind):
    """Operations a second of a matrix product, or bytes a second of a matrix-vector product."""
    if kind == "memory":
        A = np.ones((100_000, 1000))
        return A.nbytes / min(timed(lambda: A @ A[0]) for _ in range(8))
    A = np.ones((2000, 2000), kind)
    return 2 * 2000**3 / min(timed(lambda: A @ A[::-1].copy()) for _ in range(6))


def close_model(d, k, covariance):
    """Components that overlap, so that no responsibility is negligible."""
    unit = np.ones((k, d)) if covariance == "diag" else np.tile(np.eye(d), (k, 1, 1))
    return fm.GaussianModel(np.full(k, 1 / k), uniform(k, d) / 9, unit, covariance)


KERNELS = {
    "Nearest centre, 100,000 x 128, k=256": (
        "float32",
        2 * 1e5 * 128 * 256,
        lambda: (X := blobs(100_000, 128, 256, np.float32), X[:256]),
        fm.assign,
    ),
    "Neighbour scan, 100,000 x 64, 5,000 queries": (
        "float32",
        2 * 1e5 * 64 * 5000,
        lambda: (X := blobs(100_000, 64, 20, np.float32), X[:5000], 10),
        fm.knn,
    ),
    "E-step, full, 50,000 x 64, k=16, none skipped": (
        "float64",
        2 * 5e4 * 16 * 64 * 67,
        lambda: (close_model(64, 16, "full"), uniform(50_000, 64)),
        fm.e_step,
    ),
    "E-step, full, 200,000 x 16, k=16, none skipped": (
        "float64",
        2 * 2e5 * 16 * 16 * 19,
        lambda: (close_model(16, 16, "full"), uniform(200_000, 16)),
        fm.e_step,
    ),
    "E-step, diag, 200,000 x 32, k=64, none skipped": (
        "float64",
        9 * 2e5 * 64 * 32,
        lambda: (close_model(32, 64, "diag"), uniform(200_000, 32)),
        fm.e_step,
    ),
    "E-step, binomial, 200,000 x 64, k=16": (
        "float64",
        4 * 2e5 * 16 * 64,
        lambda: coins(200_000, 64, 16)[::-1],
        fm.e_step,
    ),
    "Distances, 2,000 x 2,000 x 128": (
        "float64",
        3 * 2000 * 2000 * 128,
        lambda: np.split(uniform(4000, 128), 2),
        fm.pairwise_distances,
    ),
    "k-means++, 1,000,000 x 32, k=32, one trial": (
        "memory",
        32 * 1e6 * 32 * 4,
        lambda: (uniform(1_000_000, 32, np.float32), 32),
        functools.partial(fm.kmeans_plusplus, trials=1),
    ),
    "PAM's check and 20 BUILD passes, 8,000 rows": (
        "memory",
        21 * 8000**2 * 8,
        lambda: (fm.pairwise_distances(blobs(8000, 16, 20)), 20),
        functools.partial(fm.pam, metric="precomputed", method="pam", max_iter=0),
    ),
}


@pytest.mark.parametrize("name", KERNELS)
def test_efficiency(benchmark, record, name):
    kind, work, data, run = KERNELS[name]
    limit, unit = machine_rate(kind), "GB/s" if kind == "memory" else "GFLOP/s"
    call = functools.partial(run, *data())
    time.sleep(0.2)
    rate = work / best_of(benchmark, call)
    record(
        "efficiency",
        Call=name,
        Rate=f"{rate / 1e9:.0f} {unit}",
        Machine=f"{limit / 1e9:.0f} ({kind})",
        Share=f"{rate / limit:.0%}",
    )


@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_interrupts(benchmark, record):
    X, handler = blobs(400_000, 30, 1), signal.signal(signal.SIGALRM, signal.default_int_handler)

    def delay(call):
        call(X[:500])
        start = time.perf_counter()
        signal.setitimer(signal.ITIMER_REAL, 1)
        with pytest.raises(KeyboardInterrupt):
            call(X)
        return time.perf_counter() - start - 1

    worst = benchmark.pedantic(lambda: max(map(delay, LONG_CALLS)))
    signal.signal(signal.SIGALRM, handler)
    record(
        "response",
        Event="Ctrl-C one second into a long call, worst of eight algorithms",
        Measured=f"{worst:.2g} s",
        Budget="0.5 s",
    )


def test_refusal(benchmark, record):
    X = blobs(1_000_000, 8, 1)

    def refuse():
        with pytest.raises(MemoryError):
            fm.linkage(X, "average")

    seconds = best_of(benchmark, refuse)
    record(
        "response",
        Event="Refusing average linkage of a million rows",
        Measured=f"{seconds:.2g} s",
        Budget="1 s",
    )


def test_online_memory(benchmark, record):
    X, start = started(4096, 8, 8, "full")

    def stream(batches):
        return with_peak_memory(lambda: functools.reduce(fm.online_em_step, [X] * batches, start))[1] / 1e6

    stream(1)
    short, long = stream(50), benchmark.pedantic(lambda: stream(500))
    record(
        "response",
        Event="Online EM's extra memory over 50 and 500 batches",
        Measured=f"{short:.1f} and {long:.1f} MB",
        Budget="constant",
    )


@pytest.mark.parametrize("job", ["kmeans", "gmm"])
def test_distributed_traffic(benchmark, record, job):
    X, model = started(1000, 16, 64, "full")
    out, back = (
        (model.means, fm.lloyd_step(X, model.means)) if job == "kmeans" else (model, fm.e_step(model, X))
    )
    sent, returned = benchmark.pedantic(lambda: [len(pickle.dumps(message)) for message in (out, back)])
    record(
        "traffic",
        **{
            "Fit, d=16 and k=64": job,
            "Bytes to each worker": f"{sent:,}",
            "Bytes from each block": f"{returned:,}",
        },
    )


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
