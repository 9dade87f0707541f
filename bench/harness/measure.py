"""Measure one call's time and memory."""

import contextlib
import ctypes
import gc
import math
import re
import time
from pathlib import Path


def _resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def timed(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best_of(benchmark, call, rounds=3):
    benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)
    return benchmark.stats.stats.min


def with_peak_memory(call):
    """The call's answer, and how far it raised resident memory in bytes; NaN except on Linux."""
    gc.collect()
    before = math.nan
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
        before = _resident("VmRSS")
    answer = call()
    return answer, before if math.isnan(before) else max(0, _resident("VmHWM") - before)
