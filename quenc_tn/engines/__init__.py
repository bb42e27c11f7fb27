"""The engines, a folder each; their shared interface; and the choice among them."""
