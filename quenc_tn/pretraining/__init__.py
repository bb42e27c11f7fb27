"""Training wide, shallow circuits by classical simulation: objectives, gradients and optimisers."""
