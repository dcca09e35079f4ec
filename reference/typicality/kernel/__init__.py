"""Gates on state vectors in single precision, vectorised and blocked for the cache.

A state is a (row, real or imaginary, lane) array. The lowest four bits of an amplitude's index are its lane, and the
others its row. A gate on two bits of the row is plain arithmetic on whole rows, which `rows.py` gives to the vector
units and `loops.py` runs. `program.py` prepares a sequence of gates for that in three steps: `lowering.py` finds the
cheapest form of each, `routing.py` keeps them off the lanes, and `blocking.py` groups those that fit in the cache.
"""
