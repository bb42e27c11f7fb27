"""The compiled loops of the chain, each beside the Python that prepares its input."""
