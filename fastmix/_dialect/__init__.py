"""The language that kernels are written in, and its front end. It knows no backend."""
