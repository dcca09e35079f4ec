"""From bits to Pauli snapshots, estimates, mitigation and comparison, on plain arrays."""
