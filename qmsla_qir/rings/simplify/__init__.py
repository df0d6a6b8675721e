"""Exact simplification of a trace: smaller products with the same value."""
