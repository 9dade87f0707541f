"""The .npz container of saved files: write one safely, and read one without believing its claims."""

import contextlib
import math
import os
import stat
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ._runtime.buffers import Array
from ._runtime.machine import require_memory

# The most that a member can swell by, for each method that is read. `save` only stores.
_MOST_SWELLING = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}
_HEADER_READERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}


def write_archive(path: str | os.PathLike[str], arrays: dict[str, Any]) -> None:
    """The file appears whole or not at all, and is never readable by more users than its forerunner."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {os.fspath(path)}: its folder does not exist")
    older = target.stat() if target.exists() else None
    draft = target.with_name(f".fastmix-{os.urandom(6).hex()}.tmp")
    try:
        with open(
            draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if older else 0o666)
        ) as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        if older:
            _give_access_of(older, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _give_access_of(older: os.stat_result, draft: Path) -> None:
    mode = stat.S_IMODE(older.st_mode)
    if older.st_gid != draft.stat().st_gid:
        try:
            os.chown(draft, -1, older.st_gid)
        except OSError:  # What one group might do, another must not.
            mode &= ~stat.S_IRWXG
    draft.chmod(mode)


def _sync_folder(folder: Path) -> None:
    """So that the new name outlives a power cut. Windows and some file systems cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Archive:
    """Reads a member only when it is asked for, and only if the file is large enough to hold it."""

    def __init__(self, file: IO[bytes]) -> None:
        self.size = self._unread = file.seek(0, os.SEEK_END)
        self._zip = zipfile.ZipFile(file)

    def read(self, name: str, most_bytes: float = math.inf) -> Array:
        member = self._zip.getinfo(f"{name}.npy")
        # Members that overlap, or are named twice, would add up to more than the file.
        self._unread -= member.compress_size
        room = member.compress_size * _MOST_SWELLING.get(member.compress_type, 0)
        if self._unread < 0 or member.file_size > min(room, most_bytes):
            raise ValueError(f"{name} claims {member.file_size:,} bytes, more than the file can hold")
        with self._zip.open(member) as stream:
            # Version 3.0 differs from 2.0 only in the encoding of field names, which sizes do not need.
            shape, _, dtype = _HEADER_READERS[min(np.lib.format.read_magic(stream), (2, 0))](stream)
            if not dtype.itemsize or stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
                raise ValueError(f"{name} claims the shape {shape}, but has {member.file_size:,} bytes")
            require_memory(member.file_size, f"Loading {name}", "free some memory")
            stream.seek(0)
            return np.lib.format.read_array(stream, allow_pickle=False)  # Its last read checks the CRC.
