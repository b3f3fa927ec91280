"""The experiments behind docs/benchmarks.md. Run them with `make validate`."""
