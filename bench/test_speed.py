"""Every workload beside its peers. Contenders take turns, so that all meet the same conditions."""

import functools
import math
import time

import pytest

import fastmix as fm

from .measure import with_peak_memory
from .workloads import WORKLOADS

BACKENDS = ("numba", "cython")
LAPS = 2
SECONDS_PER_TURN = 0.5
TURNS = [
    pytest.param(workload, name, lap, id=f"{workload.name}-{name}-lap{lap}")
    for workload in WORKLOADS
    for lap in range(LAPS)
    for name in (*BACKENDS, *workload.peers)
]
BY_NAME = {workload.name: workload for workload in WORKLOADS}

best_times = {}


@functools.lru_cache(maxsize=1)
def data_for(name):
    return BY_NAME[name].data()


@pytest.mark.parametrize(("workload", "name", "lap"), TURNS)
def test_speed(benchmark, workload, name, lap):
    known = best_times.setdefault(workload.name, {})
    fastest_peer = min((known[peer] for peer in workload.peers if peer in known), default=math.inf)
    if name not in BACKENDS and known.get(name, 0) > max(1.5 * fastest_peer, 6):
        pytest.skip("a peer that is far from the fastest runs once")
    if known.get(name, 0) > 15 and not workload.peers:
        pytest.skip("a long job with nothing to compare runs once")
    run = workload.peers.get(name, workload.fastmix)
    try:
        call = functools.partial(run, *data_for(workload.name))
        time.sleep(0.2)  # The last contender's idle threads spin for a while.
        with fm.config(backend=name if name in BACKENDS else None, threads=2):
            rounds = min(max(int(SECONDS_PER_TURN / known.get(name, math.inf)), 1), 200)
            benchmark.group = workload.name
            answer, peak = with_peak_memory(lambda: benchmark.pedantic(call, rounds=rounds))
    except ImportError as error:
        pytest.skip(f"{name} is absent: {error}")
    quality = float(workload.quality(answer, *data_for(workload.name)))
    assert math.isfinite(quality)
    known[name] = min(known.get(name, math.inf), benchmark.stats.stats.min)
    benchmark.extra_info.update(workload=workload.name, contender=name, quality=quality, peak=peak)
