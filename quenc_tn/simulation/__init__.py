"""The public calls that simulate a circuit, and their error bars."""
