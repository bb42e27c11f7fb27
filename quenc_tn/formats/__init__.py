"""Circuits and observables as users write them: OpenQASM, QPY, qsim and Pauli text."""
