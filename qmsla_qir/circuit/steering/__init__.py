"""Switching a block off without controlling its gates."""
