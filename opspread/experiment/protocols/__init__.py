"""The ways of measuring O(t) with circuits. The rest of an experiment sees each of them only as a `Protocol`."""
