"""Save and load results. docs/files.md defines the format."""

import dataclasses
import json
import os
import sys
from typing import Any

import numpy as np

from ._archive import Archive, write_archive
from ._runtime.buffers import Array
from ._runtime.results import Result, kind_of

FORMAT_VERSION = 1
# JSON takes many times its own size to parse, so a compressed manifest may not swell without bound.
_MOST_MANIFEST_SWELLING = 50


def save(path: str | os.PathLike[str], result: Any) -> None:
    """Write a result, a model or a linkage matrix to a file, which `load` reads back.

    The file is a NumPy .npz archive with no pickle in it, and every later version of fastmix can read it.
    It appears whole or not at all: if writing fails, an older file of the same name survives.

    Parameters
    ----------
    path : str or path-like
        Where to write. The name is used as given, with no suffix added. Its folder must exist.
    result : any fastmix result or model, or ndarray
        What to save. A fit from `fastmix.distributed` has lazy labels, so save its `model` or `centers`.

    Raises
    ------
    TypeError
        If the result holds something that only pickle could store.

    Examples
    --------
    >>> import tempfile
    >>> import fastmix as fm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fm.save(f"{folder}/fit.npz", fm.kmeans([0, 1, 9, 10], 2, init=[0, 10]))
    ...     fm.load(f"{folder}/fit.npz").centers.tolist()
    [[0.5], [9.5]]
    """
    if not isinstance(result, Result | np.ndarray):
        raise TypeError(f"save takes a path and then a fastmix result, not a {kind_of(result)}")
    arrays: dict[str, Any] = {}
    manifest = {"format": "fastmix", "version": FORMAT_VERSION, "content": _encode(result, arrays)}
    write_archive(path, {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)} | arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file that `save` wrote, in this version of fastmix or any earlier one.

    Nothing is unpickled, and only fastmix's own result types are built, so a file cannot run code.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    result, model or ndarray
        What was saved, of the same type and with the same values.

    Raises
    ------
    ValueError
        If the file is damaged, is not fastmix's, or has the format of a newer version.

    Examples
    --------
    >>> import tempfile
    >>> import fastmix as fm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fm.save(f"{folder}/fit.npz", fm.kmeans([0, 1, 9, 10], 2, init=[0, 10]))
    ...     fit = fm.load(f"{folder}/fit.npz")
    >>> fm.predict(fit, [2, 8]).tolist()
    [0, 1]
    """
    name = os.fspath(path)
    with open(name, "rb") as file:
        try:
            archive = Archive(file)
            manifest = json.loads(archive.read("manifest", _MOST_MANIFEST_SWELLING * archive.size).tobytes())
            version = manifest["version"]
            if manifest["format"] != "fastmix" or version < 1:
                raise ValueError("its manifest is of another format")
            if version <= FORMAT_VERSION:
                return _decode(manifest["content"], archive)
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # Damage shows as almost any error in zipfile, json or NumPy.
            raise ValueError(
                f"{name} is damaged, or is not a fastmix file ({type(error).__name__}: {error})"
            ) from error
    raise ValueError(
        f"{name} has format version {version}, but this fastmix reads up to {FORMAT_VERSION}; upgrade fastmix"
    )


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


def _decode(node: Any, archive: Archive) -> Any:
    match node:
        case None | bool() | int() | float() | str():
            return node
        case {"array": key}:
            return archive.read(key)
        case {"objects": items, "shape": shape}:
            return np.fromiter((_decode(item, archive) for item in items), object).reshape(shape)
        case {"tuple": items}:
            return tuple(_decode(item, archive) for item in items)
        case {"list": items}:
            return [_decode(item, archive) for item in items]
        case {"dict": items}:
            return dict(_decode(item, archive) for item in items)
        case {"result": name, "fields": fields} if kind := _result_type(name):
            return kind(**{field: _decode(value, archive) for field, value in fields.items()})
    raise ValueError(f"unknown entry {node!r:.60}")
