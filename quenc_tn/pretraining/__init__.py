"""Objectives and optimisers for wide circuits."""
