"""Circuits as input: files, ansatz builders, and lowering to a plain gate list."""
