"""The kernels that make codes, bound distances by them, and measure what survives."""
