"""The kernels of mean shift."""
