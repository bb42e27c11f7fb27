"""What every layer needs: limits, memory, threads, files and compiled kernels."""
