"""The kernels of Student mixtures."""
