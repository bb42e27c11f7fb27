"""Timings beside other tools, in one run: `python -m experiments.benchmarks`."""
