"""Exporting a trained circuit to an IBM device, and fine-tuning it there."""
