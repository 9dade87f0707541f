"""Compile kernels through Numba, at first use."""
