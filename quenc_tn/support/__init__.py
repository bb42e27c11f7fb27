"""Shared infrastructure: argument checks, limits, memory, threads, files and compiled kernels."""
