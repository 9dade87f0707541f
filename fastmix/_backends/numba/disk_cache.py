"""Keep compiled kernels on disk. Every failure is a miss, so a cache can never break a fit."""

import contextlib
import hashlib
import os
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def folders() -> Iterator[Path]:
    """The usable cache folders, best first."""
    chosen = os.environ.get("FASTMIX_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    defaults = [Path(__file__).parents[1] / "__pycache__" / "kernels", Path(home, "fastmix")]
    for folder in [Path(chosen, "fastmix")] if chosen else defaults:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        if _trusted(folder):
            yield folder


def fetch(slot: str, version: str, revive: Callable[[bytes], T]) -> T | None:
    """What `keep` stored for this version of the source, if it is still whole."""
    for folder in folders():
        path = _path(folder, slot)
        with contextlib.suppress(Exception):
            content = path.read_bytes()
            if _trusted(path) and content[:32] == _seal(version, content[32:]):
                return revive(content[32:])
    return None


def keep(slot: str, version: str, serialize: Callable[[], bytes]) -> None:
    """Replace the slot's content atomically, in the first folder that takes it."""
    for folder in folders():
        # Not by `tempfile`, which on Windows tries for ever in a folder that it cannot write to.
        draft = folder / f"{os.urandom(8).hex()}.draft"
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o644)) as file:
                payload = serialize()
                file.write(_seal(version, payload) + payload)
            draft.chmod(0o644)
            draft.replace(_path(folder, slot))
            return
        except Exception:
            continue
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def _path(folder: Path, slot: str) -> Path:
    return folder / f"{slot}.{sys.implementation.cache_tag}.kernel"


def _seal(version: str, payload: bytes) -> bytes:
    return hashlib.sha256(version.encode() + payload).digest()


def _trusted(path: Path) -> bool:
    """Entries are pickles, so nobody but this user or root may be able to write them."""
    try:
        status = path.stat()
    except OSError:
        return False
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid in (0, os.getuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
