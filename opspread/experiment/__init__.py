"""One run, from its design to its verdict and its folder."""
