"""Hamiltonians, to Pauli sums."""
