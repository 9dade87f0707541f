"""The kernels of the search for a start."""
