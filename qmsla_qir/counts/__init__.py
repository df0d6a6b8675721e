"""What machines return, to tallies."""
