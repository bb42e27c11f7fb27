"""Clifford circuits: shots from Stim, and exact values from Pauli strings taken back through the gates."""
