"""The k-means estimators. Version 1 pickles look for them here."""

from .lloyd import BisectingKMeans, KMeans
from .minibatch import MiniBatchKMeans

__all__ = ["BisectingKMeans", "KMeans", "MiniBatchKMeans"]
