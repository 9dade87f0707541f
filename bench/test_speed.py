"""Every workload beside its peers. Contenders take turns, so that all meet the same conditions."""

import functools
import math
import time

import pytest

import fastmix as fm

from .measure import with_peak_memory
from .workloads import WORKLOADS

BACKENDS = ("numba", "cython")
LAPS = 3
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
    seconds = known.get(name, 0)
    far_behind = name not in BACKENDS and seconds > max(1.5 * fastest_peer, 3)
    if far_behind or (lap == 2 and seconds > 1):
        pytest.skip("it has had as many turns as it needs")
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
