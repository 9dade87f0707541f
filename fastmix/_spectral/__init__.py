"""Spectral clustering: k-means among the smoothest eigenvectors of a graph."""

from .spectral import SpectralResult, spectral

__all__ = ["SpectralResult", "spectral"]
