"""Simulating by contraction: gates to tensor networks, a search for an order, and its slices."""
