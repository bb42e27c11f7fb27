"""MaxCut, QUBO and Ising problems, their files and their conversions."""
