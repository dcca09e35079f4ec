"""The results of other tools. They are read as plain data: no class that a file names is imported."""
