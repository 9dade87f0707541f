"""Mean shift: clusters as the modes of a density."""
