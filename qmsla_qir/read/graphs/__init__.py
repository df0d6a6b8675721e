"""Graphs, to their adjacency matrices."""
