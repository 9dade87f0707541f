"""The part of EM that a model takes over from the Gaussians within it."""

import abc
from collections.abc import Collection
from typing import Any

from ..driver import Climb, Point
from ..family import Family, M
from ..gaussian.em import GaussianEM
from ..repairs import Collapse
from ..source import Source


class WrappingEM(Family[M]):
    """The `inner` family has the prior, and says what has collapsed."""

    def __init__(self, source: Source, inner: Family[Any], fixed: Collection[str] = ()) -> None:
        super().__init__(source, fixed, inner.prior)
        self.inner = inner

    @abc.abstractmethod
    def inner_of(self, whole: Any) -> Any:
        """The inner family's part of a model, or of statistics."""

    @abc.abstractmethod
    def with_inner(self, model: M, components: Any) -> M:
        """With the components of this inner model, and all else as it is."""

    def inner_point(self, point: Point) -> Point:
        model, (stats, labels), objective = point
        return Point(self.inner_of(model), (self.inner_of(stats), labels), objective)

    @property
    def default_tol(self) -> float:
        return self.inner.default_tol

    def begin(self, start: M) -> Climb:
        if isinstance(self.inner, GaussianEM) and self.inner.pending_prior:
            self.inner.complete_prior(self.inner_of(self.source.expect(start)[0]))
        self.prior = self.inner.prior
        return super().begin(start)

    def log_prior(self, model: M) -> float:
        return self.inner.log_prior(self.inner_of(model))

    def is_plainly_sound(self, point: Point) -> bool:
        return self.inner.is_plainly_sound(self.inner_point(point))

    def collapses(self, point: Point) -> list[Collapse]:
        return self.inner.collapses(self.inner_point(point))

    def widened(self, model: M, collapses: list[Collapse]) -> M:
        return self.with_inner(model, self.inner.widened(self.inner_of(model), collapses))

    def cautious_update(self, point: Point) -> M | None:
        if (held := self.inner.cautious_update(self.inner_point(point))) is None:
            return None
        return self.with_inner(self.update(point.expectations[0], point.params)[0], held)
