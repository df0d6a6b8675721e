"""A program's blocks and manifest, and the bundles and formulas that join programs."""
