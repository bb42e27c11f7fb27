"""Plans and runs the contraction of any tensor network. It knows nothing of circuits, and is private to quenc-tn."""
