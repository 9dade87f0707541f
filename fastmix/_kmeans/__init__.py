"""The k-means family."""

from .bisecting import bisecting_kmeans
from .kmeans import kmeans
from .kmedians import kmedians
from .line import kmeans_1d
from .minibatch import MinibatchState, minibatch_kmeans, minibatch_step
from .quantize import Quantized, quantize
from .result import KMeansResult
from .seeding.plusplus import Seeds, kmeans_plusplus
from .stack.each import kmeans_each
from .stack.result import KMeansStack
from .steps import Assigned, LloydStep, assign, lloyd_step

__all__ = [
    "Assigned",
    "KMeansResult",
    "KMeansStack",
    "LloydStep",
    "MinibatchState",
    "Quantized",
    "Seeds",
    "assign",
    "bisecting_kmeans",
    "kmeans",
    "kmeans_1d",
    "kmeans_each",
    "kmeans_plusplus",
    "kmedians",
    "lloyd_step",
    "minibatch_kmeans",
    "minibatch_step",
    "quantize",
]
