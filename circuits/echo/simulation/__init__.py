"""Simulating thousands of random states at once, with and without noise."""
