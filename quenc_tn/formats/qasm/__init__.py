"""OpenQASM, as Qiskit, Cirq, Braket and Quantinuum write it."""
