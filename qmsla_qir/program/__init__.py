"""The ring that holds a trace, its readouts and rewrites, the manifest, and bundles."""
