"""Compile kernels through Cython and C, ahead of time."""
