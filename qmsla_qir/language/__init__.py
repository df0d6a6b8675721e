"""The text of an expression and its input files, to matrix states."""
