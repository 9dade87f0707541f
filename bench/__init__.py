"""Benchmarks beside the fastest peers. docs/running-benchmarks.md gives the method."""
