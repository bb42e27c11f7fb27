"""Builders of the ansatz circuits that are trained, and recognising their circuits again."""
