"""Noise on a Choi circuit, and its simulation."""
