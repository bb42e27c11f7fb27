"""Any tensor network in, numbers out. It knows nothing of circuits, and is private to quenc-tn."""
