"""Bring Dask arrays and frames into blocks of whole rows, and keep those at hand."""

import math
from typing import Any

import dask
import dask.array as da

from .._runtime.machine import available_memory, usable_cores

# With no cluster, blocks may take this share of the free memory. Any others are made again each pass.
_KEPT_SHARE = 0.25


def as_row_blocks(X: Any) -> Any:
    """Lazily. The numbers of rows may still be unknown."""
    if dask.config.get("array.query-planning", False):
        raise RuntimeError("fastmix does not support Dask's array.query-planning; set it to False")
    X = _as_array(X)
    if not isinstance(X, da.Array):
        raise TypeError(
            f"X must be a Dask array or DataFrame, not a {type(X).__name__}; wrap an array with "
            "dask.array.from_array, or a frame with dask.dataframe.from_pandas"
        )
    if X.ndim not in (1, 2):
        raise ValueError(f"X must have shape (n, d) or (n,), not {X.shape}")
    if not X.dtype.isnative:
        X = X.astype(X.dtype.newbyteorder("="))
    if X.ndim == 1:
        return X[:, None]
    return (_measured(X) if math.isnan(X.shape[1]) else X).rechunk({1: -1})


def as_weight_column(sample_weight: Any, X: Any) -> Any:
    """In the same blocks as X."""
    weights = kept(da.asarray(_as_array(sample_weight)))
    if weights.shape != X.shape[:1]:
        raise ValueError(f"sample_weight must have shape ({len(X)},), not {weights.shape}")
    return kept(weights.rechunk((X.chunks[0],)))


def kept(array: Any) -> Any:
    """With its sizes known, and in memory as far as there is room. No kept block is computed twice."""
    if _has_client():  # Its workers spill to disk.
        return _measured(array.persist())
    room = _KEPT_SHARE * available_memory()
    if not math.isnan(array.nbytes):
        return array.persist() if array.nbytes <= room else array
    groups, step = [], usable_cores()
    for first in range(0, array.numblocks[0], step):
        group = array.blocks[first : first + step]
        groups.append(_measured(group.persist() if room > 0 else group))
        room -= groups[-1].nbytes
    return da.concatenate(groups)


def _as_array(values: Any) -> Any:
    if not hasattr(values, "to_dask_array"):
        return values
    dtypes = list(values.dtypes.items()) if values.ndim == 2 else [(values.name, values.dtype)]
    for label, dtype in dtypes:
        if dtype.kind not in "biuf":
            raise TypeError(f"column {label!r} must hold real numbers, not values of type {dtype}")
    single = all(dtype.kind == "f" and dtype.itemsize == 4 for _, dtype in dtypes)
    return values.astype("float32" if single else "float64").to_dask_array()


def _measured(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if math.isnan(array.size) else array


def _has_client() -> bool:
    return hasattr(getattr(dask.base.get_scheduler(), "__self__", None), "scheduler_info")
