"""Counts from files and from other tools. `sources.py` is the way in, and `matching.py` for many circuits."""
