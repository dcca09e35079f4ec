"""A run on one of IBM's devices: its cost, its jobs, and collecting their shots."""
