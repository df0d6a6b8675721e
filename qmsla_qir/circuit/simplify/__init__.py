"""Exact simplification of gates: what cancels, and what a trace cannot see."""
