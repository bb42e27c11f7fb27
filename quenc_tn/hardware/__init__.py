"""Taking a trained circuit to an IBM device, and training on there."""
