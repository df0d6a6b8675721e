"""The tests: how each one reads a ring, and turns its tallies into an estimate."""
