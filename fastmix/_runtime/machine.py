"""The cores and memory that this process may use, containers and limits included."""

import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from .platforms import free_memory

CGROUP_ROOT = Path("/sys/fs/cgroup")
PROC = Path("/proc")
# Asking costs more than so small an allocation could.
_ALWAYS_FITS = 32 * 2**20


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(allowed, cpu_quota())))


@functools.cache
def cpu_quota() -> float:
    """The tightest cgroup quota, in cores."""
    quotas = [math.inf]
    for group in _cgroups("cpu"):
        words = (
            _read(group / "cpu.max")
            or f"{_read(group / 'cpu.cfs_quota_us')} {_read(group / 'cpu.cfs_period_us')}"
        )
        if limit := re.fullmatch(r"(\d+) (\d+)", words):
            quotas.append(int(limit[1]) / int(limit[2]))
    return min(quotas)


def available_memory() -> float:
    """Bytes that can still be allocated; infinite where the system does not tell."""
    room = [1024 * _figure(PROC / "meminfo", "MemAvailable:", math.inf), free_memory()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit, used in (("Max address space", "VmSize:"), ("Max data size", "VmData:")):
        room.append(
            _figure(PROC / "self/limits", limit, math.inf) - 1024 * _figure(PROC / "self/status", used, 0)
        )
    for group in _cgroups("memory"):
        # The page cache gives way, but not the part of it that is shared memory.
        for limit, kinds in (
            ("memory.max", ("anon", "shmem")),
            ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
        ):
            used_up = sum(_figure(group / "memory.stat", kind, 0) for kind in kinds)
            room.append(_figure(group / limit, "", math.inf) - used_up)
    return max(0.0, min(room))


def fits_in_memory(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= available_memory()


def require_memory(size: float, purpose: str, alternative: str) -> None:
    """Raise MemoryError now, rather than be killed later, if `size` bytes cannot be had."""
    if not fits_in_memory(size):
        raise MemoryError(
            f"{purpose} needs {_readable(size)}, but only {_readable(available_memory())} is free; "
            f"{alternative}"
        )


def require_workspace(algorithm: str, n: int, row_bytes: int) -> None:
    """For memory linear in n. `row_bytes` is about the least that the algorithm gets by with."""
    require_memory(n * row_bytes, f"{algorithm} on {n:,} rows", "use a sample of the rows")


def _readable(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, in both the v1 and v2 layouts."""
    for line in _read(PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (CGROUP_ROOT / controllers / level for level in (group, *group.parents))


def _figure(path: Path, label: str, default: float) -> float:
    found = re.search(rf"^{label}[ \t]*(\d+)", _read(path), re.MULTILINE)
    return float(found[1]) if found else default


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
