"""Interrupts, refusals, and what streaming and distributed fits hold or send."""

import functools
import pickle
import signal
import time

import pytest

import fastmix as fm
from tests.hardening.calls import LONG_CALLS

from .measure import best_of, with_peak_memory
from .workload import blobs
from .workloads.mixture import started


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
