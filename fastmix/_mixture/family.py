"""What the fitting loop needs from a family of mixtures."""

import abc
from collections.abc import Collection, Iterable
from typing import Any, ClassVar, Generic, TypeVar

from .._runtime.buffers import Array
from .._runtime.inputs import as_weights, drop_weightless
from .._runtime.options import Random, as_choice, as_cluster_count
from .driver import Point
from .model import Model
from .rows import Rows

M = TypeVar("M", bound=Model)


class Family(abc.ABC, Generic[M]):
    """A family's E-step, M-step and starts, for one set of rows."""

    model_type: ClassVar[type[Model]]
    parameter_names: ClassVar[tuple[str, ...]]
    prior: Any

    def __init__(self, X: Array, k: int, sample_weight: Any, missing: str, fixed: Any) -> None:
        self.X, self.missing, self.all_weights = X, missing, as_weights(sample_weight, len(X))
        self.rows = Rows(*drop_weightless(X, self.all_weights), missing)
        self.k = as_cluster_count(k, len(self.rows.X))
        names = fixed if isinstance(fixed, Iterable) and not isinstance(fixed, str) else [fixed]
        self.fixed = {as_choice(name, "fixed", self.parameter_names) for name in names}
        self.passes, self.repaired, self.just_repaired = 0, set[int](), False

    @abc.abstractmethod
    def update(self, stats: Any, previous: M) -> tuple[M, list[int]]:
        """The M-step, and the components that it repaired."""

    @abc.abstractmethod
    def adopt(self, model: M) -> M:
        """Check that a given model suits this fit."""

    @abc.abstractmethod
    def from_labels(self, labels: Array) -> M: ...

    @abc.abstractmethod
    def random_start(self, rng: Random) -> M: ...

    @abc.abstractmethod
    def range_start(self) -> M: ...

    @abc.abstractmethod
    def coordinates(self, model: M) -> list[Array]: ...

    @abc.abstractmethod
    def from_coordinates(self, coordinates: list[Array], like: M) -> M | None: ...

    def units(self, model: M) -> list[Array | float]:
        return [1.0] * len(self.parameter_names)

    def leap_weights(self, weights: Array, like: M) -> Array:
        return like.weights if "weights" in self.fixed else weights / weights.sum()

    def points_for_kmeans(self) -> Array:
        return self.rows.filled()

    def begin(self, start: M) -> None:
        """Called with each start, before it is climbed from."""
        self.passes, self.repaired = 0, set()

    def collapsed(self, model: M) -> Collection[int]:
        return ()

    def expect(self, model: M) -> Point:
        self.passes += 1
        outputs = self.rows.outputs(labels=True)
        stats = model._expect(self.rows, outputs)
        return Point(
            model,
            (stats, outputs.labels),
            stats.log_likelihood + (self.prior._log_density(model) if self.prior else 0),
        )

    def maximize(self, point: Point) -> M:
        model, repaired = self.update(point.expectations[0], point.params)
        self.just_repaired = not self.repaired.issuperset(repaired)
        self.repaired.update(repaired)
        return model
