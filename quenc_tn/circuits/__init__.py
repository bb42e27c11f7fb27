"""Lowering a Qiskit circuit and its noise to a program: a table of matrices and a list of steps."""
