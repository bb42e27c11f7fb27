"""Benchmarks and studies. They use the public API alone."""
