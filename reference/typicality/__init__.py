"""Typicality: traces over all states, estimated from a few random state vectors. docs/typicality.md derives it."""
