"""The compiled hot path of the U(1) engine.

`layout` says how its arrays are laid out. A cut then runs through the modules in this order: `factors` turns two
tensors into matrices, `gate` multiplies those and applies the gate, and `variational` cuts the product in two again,
with the help of `weights` and `orthonormal`.

Everything works in the precision of its arguments, single or double. Compiled code may use no function or constant
from outside this folder, since only the files in it decide whether the cache is fresh: see `compiling`.
"""
