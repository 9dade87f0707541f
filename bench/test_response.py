"""Interrupts, refusals, and what streaming and distributed fits hold or send."""

import functools
import gc
import pickle
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fastmix as fm
from tests.hardening.calls import LINEAR_CALLS, LONG_CALLS

from .harness.measure import timed, with_peak_memory
from .harness.workload import blobs, uniform
from .workloads.mixture import started


@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_interrupts(benchmark, record):
    X, handler = blobs(400_000, 30, 1), signal.signal(signal.SIGALRM, signal.default_int_handler)

    fm.warmup(np.float64)

    def delay(call):
        start = time.perf_counter()
        signal.setitimer(signal.ITIMER_REAL, 1)
        with pytest.raises(KeyboardInterrupt):
            call(X)
        return time.perf_counter() - start - 1

    worst = benchmark.pedantic(lambda: max(map(delay, LONG_CALLS)))
    signal.signal(signal.SIGALRM, handler)
    record(
        "response",
        Event="Ctrl-C one second into a long call, in the slowest job",
        Measured=f"{worst:.2g} s ({len(LONG_CALLS)} jobs)",
        Budget="0.5 s",
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_refusals(benchmark, record):
    X, limits = uniform(10_000_000, 2, np.float32), resource.getrlimit(resource.RLIMIT_AS)
    calls = [*LINEAR_CALLS, fm.pairwise_distances, lambda X: fm.linkage(X, "average")]
    for call in calls:
        call(X[:300])

    def refuse(call):
        with pytest.raises(MemoryError, match=" needs "):
            call(X)

    gc.collect()
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 150 * 10**6, limits[1]))
    try:
        worst = benchmark.pedantic(lambda: max(timed(functools.partial(refuse, call)) for call in calls))
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    event = "Refusing ten million rows with 150 MB to spare, in the slowest job"
    record("response", Event=event, Measured=f"{worst:.2g} s ({len(calls)} jobs)", Budget="1 s")


def test_online_memory(benchmark, record):
    X, start = started(blobs(4096, 8, 8), 8, "full")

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
    X, model = started(blobs(1000, 16, 64), 64, "full")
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
