"""Studies over many chains and parameters, with their folders and workers."""
