"""Settings, the thread pool, machine limits and input checks."""

import asyncio
import ctypes
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastmix as fm
from fastmix._runtime import machine, platforms, pool, settings
from fastmix._runtime.inputs import as_points

pytestmark = pytest.mark.no_kernels


def test_config_nests_and_is_local_to_the_thread(monkeypatch):
    monkeypatch.setenv("FASTMIX_NUM_THREADS", "9")
    with fm.config(threads=3, backend="numba"):
        with fm.config(threads=5):
            assert (settings.thread_count(), settings.backend_name()) == (5, "numba")
        assert settings.thread_count() == 3
        with ThreadPoolExecutor(1) as other:
            assert other.submit(settings.thread_count).result() == 9


@pytest.mark.parametrize(
    ("environment", "threads"),
    [
        ({}, 8),
        ({"OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_NUM_THREADS": "2,1"}, 2),
        ({"OMP_NUM_THREADS": "4", "NUMBA_NUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "64"}, 8),
        ({"OMP_NUM_THREADS": "many", "NUMBA_NUM_THREADS": "0"}, 8),
        ({"OMP_NUM_THREADS": "1", "FASTMIX_NUM_THREADS": "5"}, 5),
    ],
)
def test_limits_that_joblib_and_dask_set_are_honoured(environment, threads, monkeypatch):
    monkeypatch.setattr(settings, "usable_cores", lambda: 8)
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "FASTMIX_NUM_THREADS"):
        monkeypatch.setenv(variable, environment.get(variable, ""))
    assert settings.thread_count() == threads
    with fm.config(threads=6):
        assert settings.thread_count() == 6


@pytest.mark.parametrize("works", [True, False])
def test_free_memory_on_windows_and_macos(works, monkeypatch):
    def global_memory_status(pointer):
        # MEMORYSTATUSEX: two 32-bit fields, then the total and what is free of RAM, commit and addresses.
        assert ctypes.string_at(pointer, 4) == struct.pack("I", 64)
        ctypes.memmove(pointer, struct.pack("2I7Q", 64, 50, 8000, 2000, 9000, 3000, 2**47, 2**46, 0), 64)
        return works

    def sysctl(name, value, *_):
        value.contents.value = {b"hw.memsize": 8000, b"kern.memorystatus_level": 25}[name]
        return 0 if works else -1

    kernel32 = SimpleNamespace(GlobalMemoryStatusEx=global_memory_status)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace(sysctlbyname=sysctl))
    for platform in ("win32", "darwin"):
        monkeypatch.setattr(platforms, "sys", SimpleNamespace(platform=platform))
        assert (machine.available_memory() == 2000) if works else (machine.available_memory() > 8000)


def test_config_is_local_to_the_task():
    async def threads_after_yielding(count):
        with fm.config(threads=count):
            await asyncio.sleep(0)
            return settings.thread_count()

    async def both():
        return await asyncio.gather(threads_after_yielding(3), threads_after_yielding(4))

    assert asyncio.run(both()) == [3, 4]


@pytest.mark.parametrize("options", [{"threads": 0}, {"threads": 1.5}, {"backend": "cuda"}])
def test_bad_settings_are_refused(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))), fm.config(**options):
        pass


@pytest.mark.parametrize("variable", ["FASTMIX_NUM_THREADS", "FASTMIX_BACKEND"])
def test_bad_environment_variables_are_named(monkeypatch, variable):
    monkeypatch.setenv(variable, "many")
    with pytest.raises(ValueError, match=variable):
        fm.show_config()


@pytest.mark.parametrize(("n", "cost"), [(0, 1), (1, 1e9), (1000, 1), (100_001, 50), (10**9, 1e3)])
def test_ranges_cover_the_rows_in_short_aligned_pieces(n, cost):
    ranges = pool.row_ranges(n, cost)
    assert [0, *(r.stop for r in ranges)] == [*(r.start for r in ranges), n]
    assert all(r.start % 64 == 0 and (r.stop - r.start - 64) * cost <= pool.LONGEST_RANGE for r in ranges)


def test_results_are_merged_in_order_whichever_finishes_first():
    def slow_first(i):
        time.sleep(0.02 * (i == 0))
        return [i], 1

    with fm.config(threads=4):
        assert pool.sum_each(slow_first, range(20)) == (list(range(20)), 20)


def test_threads_really_run_together_and_may_use_the_pool_again():
    meeting = threading.Barrier(3, timeout=60)
    with fm.config(threads=3):
        assert pool.run_each(lambda i: meeting.wait() * 0 + pool.sum_each(abs, [i, -1]), range(3)) == [
            1,
            2,
            3,
        ]


def test_an_error_stops_the_work_and_no_worker_outlives_it():
    started, finished = [], []

    def task(i):
        started.append(i)
        if i == 3:
            raise KeyError(i)
        time.sleep(0.01)
        finished.append(i)

    with fm.config(threads=3), pytest.raises(KeyError):
        pool.run_each(task, range(10_000))
    assert len(finished) == len(started) - 1 < 9000


def test_adaptive_ranges_cover_each_row_once():
    visits = np.zeros(100_000, int)
    with fm.config(threads=3):
        pool.run_adaptively(lambda rows: np.add(visits[rows], 1, out=visits[rows]), len(visits), 1e5)
    assert (visits == 1).all()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/a/b",
            {
                "a/cpu.max": "50000 100000",
                "a/b/cpu.max": "max 100000",
                "a/memory.max": "3000",
                "a/memory.stat": "anon 600\nfile 900\nshmem 400",
            },
        ),
        (
            "3:cpu,cpuacct:/a\n4:memory:/",
            {
                "cpu,cpuacct/a/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "2500",
                "memory/memory.stat": "total_rss 200\ntotal_shmem 300",
            },
        ),
    ],
)
def test_container_limits_are_honoured(tmp_path, monkeypatch, request, membership, files):
    for name, text in {"self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "PROC", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    machine.cpu_quota.cache_clear()
    request.addfinalizer(machine.cpu_quota.cache_clear)
    assert (machine.usable_cores(), machine.available_memory()) == (1, 2000)


def test_contiguous_floats_are_not_copied(dtype, tmp_path):
    X = np.ones((5, 2), dtype)
    np.save(tmp_path / "X.npy", X)
    for given in (X, X[:, 0].copy(), np.load(tmp_path / "X.npy", mmap_mode="r")):
        assert np.shares_memory(as_points(given), given) and as_points(given).dtype == dtype


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": [1, 2], "b": [True, False], "c": pd.array([0.5, None], "Float64")}),
        pd.DataFrame({"a": [1, 2], "b": pd.array([True, False]), "c": [0.5, pd.NA]}),
        pl.DataFrame({"a": [1, 2], "b": [True, False], "c": [0.5, None]}),
        np.ma.masked_equal([[1, 1, 0.5], [2, 0, 9]], 9),
        [[1, True, 0.5], [2, False, None]],
    ],
)
def test_missing_cells_become_nan(frame):
    np.testing.assert_array_equal(as_points(frame, allow_nan=True), [[1, 1, 0.5], [2, 0, np.nan]])


def test_a_nan_is_located_in_any_range():
    X = np.zeros((400_000, 3))
    X[333_333, 2] = X[399_999, 0] = np.nan
    with pytest.raises(ValueError, match="NaN at row 333333, column 2"):
        as_points(X)
