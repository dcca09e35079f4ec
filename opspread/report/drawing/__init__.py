"""The parts of figures. `kinds.py` chooses a kind, and each kind has a module that lays out its panels."""
