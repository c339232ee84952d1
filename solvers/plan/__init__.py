"""A plan as a whole."""
