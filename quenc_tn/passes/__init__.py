"""What is worked out from a program, ideal or noisy, before an engine sees it."""
