"""The kernels of metrics and searches."""
