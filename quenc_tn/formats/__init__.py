"""Reads circuits and observables from OpenQASM, QPY, qsim and Pauli text, and writes OpenQASM and QPY."""
