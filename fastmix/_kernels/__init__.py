"""The language of kernels, and the kernels that several packages share."""
