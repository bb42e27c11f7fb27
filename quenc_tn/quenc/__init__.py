"""The QuEnc solver: its encoding, cost, gradient and training."""
