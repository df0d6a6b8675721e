"""OpenQASM and QPY, to unitary circuits."""
