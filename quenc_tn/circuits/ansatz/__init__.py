"""Builds the ansatz circuits for training, and recognises circuits that it built."""
