"""A trace as rings of factors: simplified, mirrored, and placed on bonds."""
