"""Solvers that know nothing of shots: MPS, exact diagonalisation and closed forms."""
