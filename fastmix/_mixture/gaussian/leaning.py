"""The part of EM that Student and variational mixtures take over from a Gaussian fit of the same rows."""

from typing import cast

from ..family import Family, M, Rough
from ..source import Source
from .em import GaussianEM


class LeaningEM(Family[M]):
    """It shares the floor, prior, tolerance and stand-in of `gaussian`."""

    def __init__(self, gaussian: GaussianEM) -> None:
        super().__init__(gaussian.source, prior=gaussian.prior)
        self.gaussian = gaussian

    @property
    def default_tol(self) -> float:
        return self.gaussian.default_tol

    @property
    def stand_in(self) -> Source:
        return self.gaussian.stand_in

    def on(self, source: Source, k: int) -> "LeaningEM[M]":
        return type(self)(self.gaussian.on(source, k))

    def rough(self) -> Rough | None:
        rough = self.gaussian.rough()
        return rough and rough._replace(family=type(self)(cast(GaussianEM, rough.family)))
