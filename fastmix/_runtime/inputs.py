"""Turn whatever the caller passed into clean contiguous arrays, or say what is wrong with it."""

import contextlib
import functools
import math
import numbers
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .buffers import Array
from .frames import Names, cells_of, column_labels, column_title, columns_of, names_of, offers
from .machine import require_memory
from .pool import row_ranges, run_each
from .settings import job_name

_Rows = TypeVar("_Rows", bound=Any)

# By item size: outside these, sums of squared differences overflow, or all underflow.
MAGNITUDE_LIMITS = {4: (1e-15, 1e15), 8: (1e-140, 1e140)}
# For so few rows, setting up a pass costs more than the pass.
FEW_ROWS = 64
_FEW_VALUES = 64
_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def are_few_plain_rows(X: Any, features: int) -> bool:
    """Whether X is a few rows that a kernel can take as they are. Their values are still unchecked."""
    if type(X) is not np.ndarray or X.ndim != 2:
        return False
    (n, d), flags = X.shape, X.flags
    is_real = X.dtype is _FLOAT64 or X.dtype is _FLOAT32
    return is_real and 0 < n <= FEW_ROWS and d == features and flags.c_contiguous and flags.aligned


def as_points(
    X: Any,
    name: str = "X",
    *,
    features: int | None = None,
    dtype: DTypeLike | None = None,
    allow_empty: bool = False,
    allow_nan: bool = False,
    allow_tiny: bool = False,
    nan_advice: str = "",
) -> Array:
    """X as an (n, d) float32 or float64 array whose squared distances are safe to compute.

    Pass `features` for rows that are compared with something fitted. They must have that many
    columns, and may be as near zero as they like.
    """
    points = as_matrix(X, name, features=features, dtype=dtype, allow_empty=allow_empty)
    magnitude = largest_magnitude(points, name, allow_nan=allow_nan, source=X, nan_advice=nan_advice)
    require_safe_magnitude(magnitude, points.dtype, name, allow_tiny or features is not None)
    return points


def require_safe_magnitude(magnitude: float, dtype: np.dtype[Any], name: str, allow_tiny: bool) -> None:
    smallest, largest = MAGNITUDE_LIMITS[dtype.itemsize]
    remedy = "rescale it" + (" or convert it to float64" if dtype.itemsize == 4 else "")
    if magnitude > largest:
        raise ValueError(
            f"{name} has values as large as {magnitude:.3g}, whose squares overflow {dtype} sums; {remedy}"
        )
    if 0 < magnitude < smallest and not allow_tiny:
        raise ValueError(
            f"{name} has no value above {magnitude:.3g}, so its squares underflow {dtype}; {remedy}"
        )


def as_matrix(
    X: Any,
    name: str,
    *,
    features: int | None = None,
    dtype: DTypeLike | None = None,
    allow_empty: bool = False,
) -> Array:
    """As `as_points`, but without looking at the values."""
    array = as_reals(X, name, dtype)
    if array.ndim == 1:
        array = array.reshape(len(array), 1 if len(array) else features or 1)
    if array.ndim != 2:
        raise ValueError(f"{name} must have shape (n, d) or (n,), not {array.shape}")
    require_features(array.shape, name, features, allow_empty)
    if features is None:
        require_something_left(array, X, name, dtype)
    return array


def require_something_left(converted: Array, source: Any, name: str, dtype: DTypeLike | None) -> None:
    """Values that are too small for the `dtype` that was asked for must not pass for zeros."""
    if dtype is not None and converted.itemsize == 4 and not converted[:1].any() and not converted.any():
        magnitude = largest_magnitude(as_reals(source, name, np.float64), name)
        require_safe_magnitude(magnitude, converted.dtype, name, allow_tiny=False)


def require_features(shape: tuple[int, ...], name: str, features: int | None, allow_empty: bool) -> None:
    if shape[1] == 0 or (shape[0] == 0 and not allow_empty):
        raise ValueError(f"{name} is empty: its shape is {shape}")
    if features not in (None, shape[1]):
        hint = " (pass a single row with shape (1, d))" if shape == (features, 1) else ""
        raise ValueError(f"{name} has {shape[1]} features, but {features} are expected{hint}")


def as_reals(values: Any, name: str, dtype: DTypeLike | None = None) -> Array:
    """A C-contiguous float array of any shape, copied only if need be. Missing cells become NaN."""
    array = values if type(values) is np.ndarray else _as_array(values, name)
    if array.dtype.kind == "O" and array.ndim == 1 and len(array) and np.ndim(array[0]) == 1:
        return as_reals(array.tolist(), name, dtype)  # A column whose cells are the rows.
    if array.dtype.kind == "O":
        array = _objects_as_floats(array, name)
    if array.dtype.kind not in "biuf":
        kind = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}.get(array.dtype.kind, "values")
        raise TypeError(f"{name} must hold real numbers, not {kind} of type {array.dtype}")
    if dtype is None:
        dtype = real_dtype_of(array)
    # Where a long double has 64 bits, as on Windows, it equals float64, but `np.linalg` refuses it.
    if array.dtype == dtype and array.dtype.char != "g" and array.flags.c_contiguous and array.flags.aligned:
        return array
    wanted = np.dtype(dtype)
    require_memory(
        array.size * wanted.itemsize,
        f"A contiguous {wanted} copy of {name}",
        f"pass it as C-contiguous {wanted}",
    )
    with np.errstate(over="raise"):
        try:
            return array.astype(wanted, order="C")
        except FloatingPointError:
            raise ValueError(f"{name} has values too large for {wanted}") from None


def as_float64(X: Array) -> Array:
    """Checked rows, for work that is always in float64. A copy that cannot fit in memory is refused."""
    return as_reals(X, "X", np.float64)


def real_dtype_of(array: Array) -> np.dtype[Any]:
    """The one to work in, unless the caller asks for another."""
    return _FLOAT32 if (array.dtype.kind, array.itemsize) == ("f", 4) else _FLOAT64


def as_precision(dtype: Any) -> np.dtype[Any] | None:
    """The `dtype` option of a public function."""
    if dtype is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        if (chosen := np.dtype(dtype)) in (_FLOAT32, _FLOAT64):
            return chosen
    raise ValueError(f"dtype must be 'float32', 'float64' or None, not {dtype!r}")


def frozen_copy(array: Array) -> Array:
    """For an object that checks its arrays once, and must not see them change."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def as_classes(labels: Any, name: str, n: int | None = None) -> tuple[Array, Array]:
    """The distinct values of some labels, sorted, and each label's position among them."""
    values = np.asarray(cells_of(labels))
    if isinstance(labels, list | tuple) and values.ndim == 1 and values.dtype.kind in "USf":
        # NumPy gives a list one type, in which 1 and "1" are the same label, and NaN is a word.
        has_nan = any(label != label for label in labels)
        if has_nan or len(set(values.tolist())) < len(set(labels)):
            values = np.array(labels, object)
    if values.ndim != 1 or n not in (None, len(values)):
        raise ValueError(
            f"{name} must have shape ({'n' if n is None else n},), one label a row, not {values.shape}"
        )
    missing = (
        [is_missing(value) or value != value for value in values]
        if values.dtype == object
        else values != values
    )
    if (missing := np.ma.getmask(labels) | np.array(missing, bool)).any():
        raise ValueError(f"{name} has a missing label in row {missing.argmax()}")
    try:
        return np.unique(values, return_inverse=True)
    except TypeError:
        raise TypeError(f"{name} mixes labels that cannot be ordered, such as text and numbers") from None


def as_clusters(labels: Any, name: str, n: int) -> tuple[Array, Array]:
    """`as_classes`, where a negative number is noise: it is no class, and has the position -1."""
    classes, codes = as_classes(labels, name, n)
    n_noise = sum(isinstance(label, int | float) and label < 0 for label in classes.tolist())
    return classes[n_noise:], np.maximum(codes - n_noise, -1)


def in_common_dtype(a: Array, b: Array) -> tuple[Array, Array]:
    """Both as float32 if both are, and otherwise as float64, so that neither loses digits."""
    if a.dtype == b.dtype:
        return a, b
    return as_float64(a), as_float64(b)


def as_weights(sample_weight: Any, n: int) -> Array | None:
    """float64 weights for n rows, or None for equal ones."""
    if sample_weight is None:
        return None
    weights = as_reals(sample_weight, "sample_weight", np.float64)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape ({n},), one weight a row, not {weights.shape}")
    magnitude = largest_magnitude(weights, "sample_weight")
    if n and weights.min() < 0:
        raise ValueError(f"sample_weight is negative in row {np.argmax(weights < 0)}")
    if n and magnitude == 0:
        raise ValueError("sample_weight is zero in every row")
    smallest, largest = MAGNITUDE_LIMITS[4]
    if n and not smallest <= magnitude <= largest:
        raise ValueError(
            f"the largest sample_weight is {magnitude:.3g}, outside {smallest:g} to {largest:g}; rescale them"
        )
    return weights


def as_lengths(lengths: Any, n: int) -> Array:
    """Of the sequences that n rows make up, less any empty ones. By default they are one."""
    sizes = as_reals([n] if lengths is None else lengths, "lengths", np.float64)
    if sizes.ndim != 1 or not ((sizes >= 0) & (sizes == sizes.round())).all():
        raise ValueError("lengths must be a list of whole numbers, none negative: the rows of each sequence")
    if sizes.sum() != n:
        raise ValueError(f"lengths sum to {sizes.sum():,.0f}, but X has {n:,} rows")
    return sizes[sizes > 0].astype(np.int64)


def drop_weightless(X: _Rows, weights: Array | None) -> tuple[_Rows, Array | None]:
    """The rows that count, and their weights. With no zero weight, X itself is returned."""
    if weights is None or weights.all():
        return X, weights
    kept = weights > 0  # Compact rows have `among`, which leaves them unconverted.
    return X.among(kept) if hasattr(X, "among") else X[kept], weights[kept]


def largest_magnitude(
    array: Array, name: str, *, allow_nan: bool = False, source: Any = None, nan_advice: str = ""
) -> float:
    """max |array|, refusing infinity and NaN by their position, in the column names of the `source`."""
    if array.size == 0:
        return 0.0
    flat = array.reshape(-1)
    if flat.size <= _FEW_VALUES and math.isfinite(sum(values := flat.tolist())):
        return float(max(map(abs, values)))  # Several times quicker than NumPy's reductions.
    high, low = (np.fmax, np.fmin) if allow_nan else (np.maximum, np.minimum)

    def scan(cells: slice) -> float:
        # In pieces, so that the second pass over each finds it in cache.
        pieces = (flat[i : min(i + 2**16, cells.stop)] for i in range(cells.start, cells.stop, 2**16))
        extremes = (max(high.reduce(piece, initial=0), -low.reduce(piece, initial=0)) for piece in pieces)
        return float(functools.reduce(np.maximum, extremes))

    ranges = row_ranges(flat.size, 0.8)
    magnitudes = run_each(scan, ranges)
    for cells, magnitude in zip(ranges, magnitudes, strict=True):
        if not magnitude < np.inf:
            refused = np.isinf(flat[cells]) if allow_nan else ~np.isfinite(flat[cells])
            first = cells.start + int(refused.argmax())
            found, advice = ("NaN", nan_advice) if np.isnan(flat[first]) else ("infinity", "")
            place = position_of(first, array.shape, names_of(source))
            raise ValueError(f"{name} has {found} at {place}" + (f"; {advice}" if advice else ""))
    return max(magnitudes)


def position_of(offset: int, shape: tuple[int, ...], names: Names = None) -> str:
    index = tuple(map(int, np.unravel_index(offset, shape)))
    if len(index) == 2:
        return f"row {index[0]}, column {column_title(index[1], names)}"
    return f"row {index[0]}" if len(index) == 1 else f"index {index}"


def refuse_sparse(values: Any, name: str, are_distances: bool = False) -> None:
    if not offers(values, "nnz"):
        return
    as_rows = f"use {name}.toarray(). kmeans, minibatch_kmeans and bisecting_kmeans take SciPy's sparse rows"
    as_graph = (
        'dbscan, hdbscan and optics take a sparse graph with metric="precomputed". '
        "A dense copy would put its absent pairs at distance 0"
    )
    is_square = len(values.shape) == 2 and values.shape[0] == values.shape[1]
    advice = as_graph if are_distances else as_rows + f". If it holds distances: {as_graph}" * is_square
    raise TypeError(f"{name} is a sparse matrix, which {job_name()} does not take; {advice}")


def _as_array(values: Any, name: str) -> Array:
    refuse_sparse(values, name)
    if column_labels(values) is not None:
        return _frame_as_array(values, name)
    if hasattr(values, "mask") and isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_reals(values.data, name))
    try:
        return np.asarray(cells_of(values))
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None


def _frame_as_array(frame: Any, name: str) -> Array:
    """Column by column, unless its dtypes are all NumPy's plain numbers."""
    if all(
        isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in getattr(frame, "dtypes", [None])
    ):
        return np.asarray(frame, np.float32 if set(frame.dtypes) == {np.dtype("f4")} else np.float64)
    labelled = zip(column_labels(frame) or (), columns_of(frame), strict=True)
    columns = [(label, as_reals(column, f"column {label!r} of {name}")) for label, column in labelled]
    for label, values in columns:
        if values.ndim > 1 and names_of(frame):  # Its features would have no names to be matched by.
            raise TypeError(f"column {label!r} of {name} holds arrays; pass that column alone, or expand it")
    return np.column_stack([values for _, values in columns])


def is_missing(cell: object) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "MaskedConstant")


def _objects_as_floats(array: Array, name: str) -> Array:
    floats = np.empty(array.size)
    for offset, cell in enumerate(array.flat):
        if is_missing(cell):
            floats[offset] = np.nan
        elif isinstance(cell, numbers.Real | np.bool_) or type(cell).__name__ == "Decimal":
            floats[offset] = cell
        else:
            place = f" at {position_of(offset, array.shape)}" if array.ndim else ""
            raise TypeError(
                f"{name} must hold real numbers, not the {type(cell).__name__} {cell!r:.40}{place}"
            )
    return floats.reshape(array.shape)
