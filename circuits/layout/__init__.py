"""Placing a circuit on the qubits of a device."""
