"""Matrices stored as tables, arrays or lists of entries."""
