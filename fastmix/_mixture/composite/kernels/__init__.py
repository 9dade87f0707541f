"""The kernel of composite models."""
