"""The kernels of linkage."""
