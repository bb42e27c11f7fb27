"""Training circuits: QuEnc, pre-training, and the hand-off to classical solvers."""
