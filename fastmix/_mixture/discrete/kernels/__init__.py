"""The kernels of discrete mixtures."""
