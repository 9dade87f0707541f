"""The kernels that weigh candidate seeds."""
