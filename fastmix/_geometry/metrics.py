"""The metrics, by name. Each is a way to prepare rows, and a formula to apply to prepared rows."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import as_choice, as_count, as_number
from .._runtime.pool import row_ranges, run_each
from .gower.fitting import scale_of
from .gower.scale import GowerScale
from .kernels import formulas as f
from .kernels.formulas import Formula
from .kernels.lengths import squared_lengths

# Takes rows and their name, refuses any outside the metric's domain, and writes to neither.
Prepare = Callable[[Array, str], Array]


class Metric(NamedTuple):
    """`prepare_queries` is given only if the metric is asymmetric; queries are its first argument."""

    formula: Formula
    prepare: Prepare = lambda X, name: X
    prepare_queries: Prepare | None = None

    @property
    def has_boxes(self) -> bool:
        """Whether the gaps between boxes bound it, as a k-d tree needs."""
        return self.formula.terms in (f.SQUARES, f.ABSOLUTES, f.LARGEST, f.POWERS)

    @property
    def in_measures(self) -> "Metric":
        """The same, but that a search reports its measures as they are."""
        return self._replace(formula=self.formula._replace(ending=f.PLAIN, divisor=1.0))

    def queries(self, X: Array, name: str) -> Array:
        return (self.prepare_queries or self.prepare)(X, name)


class MetricName(NamedTuple):
    """A metric as the caller names it, with its checked options."""

    name: str
    p: float | None = None
    alpha: float | None = None
    scale: GowerScale | None = None
    window: int | None = None

    @classmethod
    def of(cls, result: Any) -> "MetricName":
        """That of a result, which keeps it in the `fields`."""
        return cls(result.metric, result.p, result.alpha, result.scale, result.window)

    @property
    def fields(self) -> dict[str, Any]:
        return dict(zip(("metric", *self._fields[1:]), self, strict=True))

    @property
    def is_precomputed(self) -> bool:
        return self.name == "precomputed"

    def fitted(self, X: Any, Y: Any = None, sample_weight: Any = None) -> "MetricName":
        """With the ranges and categories of the caller's tables, if it needs and lacks them."""
        if self.name != "gower" or self.scale:
            return self
        return self._replace(scale=scale_of(X, Y, sample_weight))

    def for_features(self, d: int) -> Metric:
        return _METRICS[self.name](self, d)

    def require_symmetry(self, algorithm: str) -> "MetricName":
        if self.name not in ("precomputed", "gower") and self.for_features(2).prepare_queries:
            raise ValueError(
                f"{algorithm} needs a symmetric metric, and {self.name!r} is not; try 'hellinger'"
            )
        return self


def as_metric(metric: Any, p: Any = None, alpha: Any = None, window: Any = None) -> MetricName:
    scale = metric if isinstance(metric, GowerScale) else None
    name = "gower" if scale else as_choice(metric, "metric", (*_METRICS, "precomputed"))
    for option, value, owner in (("p", p, "minkowski"), ("alpha", alpha, "alpha"), ("window", window, "dtw")):
        if value is not None and name != owner:
            raise ValueError(f"{option} applies only to metric={owner!r}, not to {name!r}")
    if name == "minkowski":
        return MetricName(name, p=as_number(2 if p is None else p, "p", strict=True, finite=False))
    if name == "alpha":
        return MetricName(name, alpha=as_number(0.5 if alpha is None else alpha, "alpha", -math.inf))
    if window is not None:
        return MetricName(name, window=as_count(window, "window", 0))
    return MetricName("manhattan" if name == "cityblock" else name, scale=scale)


def unit_rows(X: Array, name: str, fault: str = "is zero, so it has no cosine distance") -> Array:
    lengths = np.empty(len(X))
    run_each(lambda rows: squared_lengths(X[rows], lengths[rows]), row_ranges(len(X), X.shape[1]))
    np.sqrt(lengths, out=lengths)
    if (lengths < 1e-150).any():  # Squares have underflowed, so scale first.
        tops = np.abs(X).max(axis=1, keepdims=True)
        _refuse_rows(tops == 0, name, fault)
        return unit_rows(X / tops, name)
    return np.divide(X, lengths[:, None], out=np.empty_like(X), casting="same_kind")


def _standardized_rows(X: Array, name: str) -> Array:
    centered = X - X[:, :1].astype(np.float64)  # So that a constant row becomes exactly zero.
    centered -= centered.mean(axis=1, keepdims=True)
    return unit_rows(centered, name, "is constant, so it has no correlation distance").astype(
        X.dtype, copy=False
    )


def _sets(X: Array, name: str) -> Array:
    members = X != 0
    return np.column_stack([members, members.sum(axis=1)]).astype(X.dtype)


def _on_sphere(X: Array, name: str) -> Array:
    if X.shape[1] != 2:
        raise ValueError(f"haversine needs two columns, latitude and longitude, but {name} has {X.shape[1]}")
    latitude, longitude = X.astype(np.float64).T
    outside = (np.abs(latitude) > np.pi / 2 + 1e-6) | (np.abs(longitude) > 2 * np.pi + 1e-6)
    _refuse_rows(outside, name, "is not a latitude and longitude in radians, as haversine needs")
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _distributions(X: Array, name: str) -> Array:
    needs = "but hellinger, kl and alpha compare probability distributions"
    _refuse_rows((X < 0).any(axis=1), name, f"has a negative value, {needs}")
    _refuse_rows(np.abs(X.sum(axis=1, dtype=np.float64) - 1) > 1e-5, name, f"does not sum to 1, {needs}")
    return X.astype(np.float64)


def _roots(X: Array, name: str) -> Array:
    return np.sqrt(_distributions(X, name)).astype(X.dtype, copy=False)


def _minkowski(p: float, d: int) -> Metric:
    if math.log(d) / p > 30:
        raise ValueError(f"p={p} is so small that minkowski distances overflow in {d} dimensions")
    if p == 1:
        return Metric(Formula(f.ABSOLUTES))
    if p == 2:
        return Metric(Formula(f.SQUARES, f.ROOT))
    return Metric(Formula(f.LARGEST) if p > 1e20 else Formula(f.POWERS, power=p))


def _warping(window: int | None, d: int) -> Metric:
    """Each row is followed by as many spare cells, which in a block become the kernel's table."""
    formula = Formula(f.WARPED, f.ROOT, window=d if window is None else min(window, d))
    return Metric(formula, lambda X, name: np.hstack([X, np.zeros_like(X)]))


def _divergence(alpha: float) -> Metric:
    """(1 - sum p^alpha q^(1 - alpha)) / (alpha (1 - alpha)) as a dot product; KL at 0 and 1."""
    if alpha == 0.5:
        return Metric(Formula(f.SQUARES, divisor=0.5), _roots)

    def side(power: float, leads: bool) -> Prepare:
        @np.errstate(divide="ignore", invalid="ignore", over="ignore")
        def prepare(X: Array, name: str) -> Array:
            P, ones = _distributions(X, name), np.ones(len(X))
            if power == 0:
                return np.column_stack([-np.log(P), ones])
            if power == 1:  # Summed in the kernel's order, so that equal rows cancel exactly.
                return np.column_stack([P, np.where(P > 0, P * np.log(P), 0).cumsum(axis=1)[:, -1]])
            if leads:
                return np.column_stack([-(P**power), ones]) / (alpha * (1 - alpha))
            return np.column_stack([P**power, ones])

        return prepare

    return Metric(Formula(f.PRODUCTS), side(1 - alpha, leads=False), side(alpha, leads=True))


def _refuse_rows(faulty: Any, name: str, fault: str) -> None:
    if faulty.any():
        raise ValueError(f"row {faulty.argmax()} of {name} {fault}")


_METRICS: dict[str, Callable[[Any, int], Metric]] = {
    "euclidean": lambda options, d: Metric(Formula(f.SQUARES, f.ROOT)),
    "sqeuclidean": lambda options, d: Metric(Formula(f.SQUARES)),
    "manhattan": lambda options, d: Metric(Formula(f.ABSOLUTES)),
    "cityblock": lambda options, d: Metric(Formula(f.ABSOLUTES)),
    "chebyshev": lambda options, d: Metric(Formula(f.LARGEST)),
    "minkowski": lambda options, d: _minkowski(options.p, d),
    "cosine": lambda options, d: Metric(Formula(f.SQUARES, divisor=2), unit_rows),
    "correlation": lambda options, d: Metric(Formula(f.SQUARES, divisor=2), _standardized_rows),
    "jaccard": lambda options, d: Metric(Formula(f.SET_MISMATCHES), _sets),
    "hamming": lambda options, d: Metric(Formula(f.MISMATCHES, divisor=d)),
    "hellinger": lambda options, d: Metric(Formula(f.SQUARES, f.ROOT, divisor=2), _roots),
    "kl": lambda options, d: _divergence(1),
    "alpha": lambda options, d: _divergence(options.alpha),
    "haversine": lambda options, d: Metric(Formula(f.SQUARES, f.ARC, divisor=4), _on_sphere),
    "dtw": lambda options, d: _warping(options.window, d),
    "gower": lambda options, d: Metric(options.scale._formula, options.scale._prepare),
}
METRIC_NAMES = tuple(_METRICS)
