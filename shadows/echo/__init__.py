"""What only the echo needs in order to turn flipped sites into distributions."""
