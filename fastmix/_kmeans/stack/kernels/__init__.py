"""Kernels that go through a stack of problems."""
