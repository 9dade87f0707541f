"""The kernels of spectral clustering."""
