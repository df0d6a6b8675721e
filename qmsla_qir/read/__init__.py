"""Files to matrices, Pauli sums and circuits."""
