"""The studies of the QuEnc paper, on the public API alone."""
