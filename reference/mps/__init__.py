"""The operator as a matrix product state, and the engines that evolve it."""
