"""Save and load results. docs/files.md defines the format."""

import dataclasses
import io
import json
import os
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ._runtime.buffers import Array
from ._runtime.results import Result

FORMAT_VERSION = 1


def save(path: str | os.PathLike[str], result: Any) -> None:
    """Write any result, model or linkage matrix to `path`, as an .npz file with no pickle in it.

    The name is used as given. The file appears whole or not at all, and an older one survives
    any failure.
    """
    if not isinstance(result, Result | np.ndarray):
        raise TypeError(f"save takes a path and then a fastmix result, not a {type(result).__name__}")
    arrays: dict[str, Any] = {}
    manifest = {"format": "fastmix", "version": FORMAT_VERSION, "content": _encode(result, arrays)}
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {os.fspath(path)}: its folder does not exist")
    draft = target.with_name(f".{target.name[:100]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            np.savez(file, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8), **arrays)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote, in this version of fastmix or any earlier one.

    Raises
    ------
    ValueError
        If the file is damaged, is not fastmix's, or comes from a newer version.
    """
    name = os.fspath(path)
    with open(name, "rb") as file:
        try:
            arrays = _read_arrays(file)
            manifest = json.loads(arrays["manifest"].tobytes())
            version = manifest["version"]
            if manifest["format"] != "fastmix" or version < 1:
                raise ValueError("its manifest is of another format")
            if version <= FORMAT_VERSION:
                return _decode(manifest["content"], arrays)
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # Damage shows as almost any error in zipfile, json or NumPy.
            raise ValueError(
                f"{name} is damaged, or is not a fastmix file ({type(error).__name__}: {error})"
            ) from error
    raise ValueError(
        f"{name} has format version {version}, but this fastmix reads up to {FORMAT_VERSION}; upgrade fastmix"
    )


def _read_arrays(file: io.BufferedReader) -> dict[str, Array]:
    with zipfile.ZipFile(file) as archive:
        if damaged := archive.testzip():  # First, so that no damaged header is believed.
            raise ValueError(f"{damaged} fails its checksum")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in archive.namelist()
        }


def _result_type(name: str) -> type[Result] | None:
    """The public result of this name. Nothing else can be built from a file."""
    found = getattr(sys.modules[__package__], name, None) if name[:1].isupper() else None
    return found if isinstance(found, type) and issubclass(found, Result) else None


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and not np.ma.isMaskedArray(value):
        if value.dtype.kind in "OT":
            return {"objects": [_encode(item, arrays) for item in value.flat], "shape": value.shape}
        if not value.dtype.hasobject:
            arrays[key := f"array{len(arrays)}"] = value
            return {"array": key}
    if type(value) in (tuple, list):
        return {type(value).__name__: [_encode(item, arrays) for item in value]}
    if type(value) is dict:
        return {"dict": [_encode(item, arrays) for item in value.items()]}
    if isinstance(value, Result) and type(value) is _result_type(type(value).__name__):
        fields = {
            field.name: _encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)
        }
        return {"result": type(value).__name__, "fields": fields}
    kind = f"{type(value).__module__}.{type(value).__name__}"
    raise TypeError(
        f"a {kind} cannot be saved without pickle; use NumPy arrays, numbers, strings, tuples, "
        "lists and dicts"
    )


def _decode(node: Any, arrays: dict[str, Array]) -> Any:
    match node:
        case None | bool() | int() | float() | str():
            return node
        case {"array": key}:
            return arrays[key]
        case {"objects": items, "shape": shape}:
            return np.fromiter((_decode(item, arrays) for item in items), object).reshape(shape)
        case {"tuple": items}:
            return tuple(_decode(item, arrays) for item in items)
        case {"list": items}:
            return [_decode(item, arrays) for item in items]
        case {"dict": items}:
            return dict(_decode(item, arrays) for item in items)
        case {"result": name, "fields": fields} if kind := _result_type(name):
            return kind(**{field: _decode(value, arrays) for field, value in fields.items()})
    raise ValueError(f"unknown entry {node!r:.60}")
