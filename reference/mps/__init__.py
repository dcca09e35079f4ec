"""The operator as a matrix product state, and the engines that evolve it.

`setup` chooses the settings of an `evolution`, which takes one of the `engines` along the schedule of gates.
"""
