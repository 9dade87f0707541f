"""Save and load results. docs/files.md defines the format."""

import dataclasses
import io
import os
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
    import json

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
    import json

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
    import zipfile

    with zipfile.ZipFile(file) as archive:
        if damaged := archive.testzip():  # First, so that no damaged header is believed.
            raise ValueError(f"{damaged} fails its checksum")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in archive.namelist()
        }


def _result_types() -> dict[str, type[Result]]:
    """By name: fastmix's own results, and none that a caller derived from them."""
    found: dict[str, type[Result]] = {}
    pending: list[Any] = [Result]
    while pending:
        pending += (kind := pending.pop()).__subclasses__()
        if "__dataclass_fields__" in vars(kind) and kind.__module__.startswith(f"{__package__}._"):
            found[kind.__name__] = kind
    return found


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
    if isinstance(value, Result) and type(value).__module__.startswith(f"{__package__}._"):
        fields = {
            field.name: _encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)
        }
        return {"result": type(value).__name__, "fields": fields}
    kind = f"{type(value).__module__}.{type(value).__name__}"
    raise TypeError(
        f"a {kind} cannot be saved without pickle; use NumPy arrays, numbers, strings, tuples, "
        "lists and dicts"
    )


def _decode(content: Any, arrays: dict[str, Array]) -> Any:
    types = _result_types()

    def decode(node: Any) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case {"array": key}:
                return arrays[key]
            case {"objects": items, "shape": shape}:
                return np.fromiter(map(decode, items), object).reshape(shape)
            case {"tuple": items}:
                return tuple(map(decode, items))
            case {"list": items}:
                return list(map(decode, items))
            case {"dict": items}:
                return dict(map(decode, items))
            case {"result": name, "fields": fields}:
                return types[name](**{field: decode(value) for field, value in fields.items()})
        raise ValueError(f"unknown entry {node!r:.60}")

    return decode(content)
