"""Reads the OpenQASM dialects of Qiskit, Cirq, Braket and Quantinuum, and writes portable OpenQASM 2."""
