"""Simulated logbooks with a known trend, for examples, tests and benchmarks."""
