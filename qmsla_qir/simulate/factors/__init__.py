"""The matrix that each factor of a ring stands for, from its own gates, and their products."""
