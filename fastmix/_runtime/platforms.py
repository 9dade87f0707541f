"""Free memory on the systems that have no /proc. Each figure is infinite where it cannot be had."""

import ctypes
import math
import sys
from typing import Any


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("available_physical", ctypes.c_uint64),
        ("total_commit", ctypes.c_uint64),
        ("available_commit", ctypes.c_uint64),
        ("total_virtual", ctypes.c_uint64),
        ("available_virtual", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def free_memory() -> float:
    if sys.platform == "win32":
        return _on_windows(ctypes.windll.kernel32)
    return _on_macos(ctypes.CDLL(None)) if sys.platform == "darwin" else math.inf


def _on_windows(kernel32: Any) -> float:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    if not kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)):
        return math.inf
    return float(min(status.available_physical, status.available_commit, status.available_virtual))


def _on_macos(libc: Any) -> float:
    """From the percentage that the kernel judges free, which counts the caches that it would drop."""

    def figure(name: bytes, value: ctypes.c_uint32 | ctypes.c_uint64) -> float:
        size = ctypes.c_size_t(ctypes.sizeof(value))
        failed = libc.sysctlbyname(
            name, ctypes.pointer(value), ctypes.pointer(size), None, ctypes.c_size_t(0)
        )
        return math.inf if failed or not value.value else value.value

    return (
        figure(b"hw.memsize", ctypes.c_uint64()) * figure(b"kern.memorystatus_level", ctypes.c_uint32()) / 100
    )
