"""From noisy shots to those of no noise: the division by a calibration, the extrapolation, and their errors."""
