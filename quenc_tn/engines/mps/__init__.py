"""The matrix product state engine."""
