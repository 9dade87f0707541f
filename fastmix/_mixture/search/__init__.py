"""The search for a start, for any family that has a `Guide`."""
