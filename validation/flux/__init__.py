"""Benchmarks of ceflux."""
