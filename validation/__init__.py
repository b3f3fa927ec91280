"""The experiments behind docs/method/benchmarks.md. Run them with `make validate`."""
