"""Entanglement studies, convergence, expressibility, and their tables and plots."""
