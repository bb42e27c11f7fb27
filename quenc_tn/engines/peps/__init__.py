"""The PEPS engine: one tensor a qubit, on the circuit's own interaction graph."""
