"""The circuits of an experiment, their layout on devices, and the backends that turn them into bits."""
