"""The compiled loops, which take sixteen random states at a time."""
