"""One tensor a qubit, on the circuit's own interaction graph."""
