"""Agglomerative clustering."""

from .cut import cut_tree
from .linkage import linkage

__all__ = ["cut_tree", "linkage"]
