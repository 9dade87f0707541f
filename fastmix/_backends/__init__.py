"""The kernel dialect and its two compilers. docs/kernels.md explains the layer."""
