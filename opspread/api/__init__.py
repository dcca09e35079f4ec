"""The public functions that take any kind of result, and so stand above runs and sweeps."""
