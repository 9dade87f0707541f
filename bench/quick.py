"""Time a few rows while tuning: python -m bench.quick PATTERN [CONTENDER ...]"""

import re
import sys
import time

import fastmix as fm

from .workloads import WORKLOADS


def main(pattern, *contenders):
    for workload in WORKLOADS:
        if not re.search(pattern, workload.name):
            continue
        data = workload.data()
        for name in contenders or ["numba"]:
            ours = name in ("numba", "cython")
            run = workload.fastmix if ours else workload.peers.get(name)
            if run is None:
                continue
            times = []
            with fm.config(backend=name if ours else None):
                while len(times) < 2 or (sum(times[1:]) < 1 and len(times) < 50):
                    start = time.perf_counter()
                    answer = run(*data)
                    times.append(time.perf_counter() - start)
                    if not ours and times[0] > 4:
                        break
            quality = workload.quality(answer, *data)
            print(f"{workload.name:28} {name:14} {1e3 * min(times):10.2f} ms  {quality:.8g}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
