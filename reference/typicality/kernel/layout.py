"""The sizes that the kernel is built around. This module does not import numba, which is slow to load."""

LANE_BITS = 4
LANES = 1 << LANE_BITS
BYTES_PER_AMPLITUDE = 8

LEAST_WIDTH = 2 * LANE_BITS + 2
"""The bits that a state needs: the lanes, as many to swap them with, and two for a gate."""
