"""How much work the kernels do, and how quickly."""
