"""One experiment end to end, sweeps, storage and plots."""
