"""Qiskit's backend and primitive interfaces on this engine."""
