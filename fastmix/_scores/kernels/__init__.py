"""The kernels of the scores."""
