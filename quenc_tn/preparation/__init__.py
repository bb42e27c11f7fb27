"""Ground states, and the shallow circuits that prepare a state."""
