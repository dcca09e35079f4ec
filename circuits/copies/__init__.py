"""Several copies of a circuit on one device, which run side by side in each execution."""
