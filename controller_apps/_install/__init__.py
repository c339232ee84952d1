"""In what order rules are written, and whether that worked."""
