"""Noisy shots of the Bell circuit, whose two halves evolve apart between the pairing and the readout."""
