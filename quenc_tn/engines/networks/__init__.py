"""Circuits as tensor networks, for exact contraction."""
