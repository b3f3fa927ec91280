"""Simulated visibilities, and the benchmarks of ceuvfit."""
