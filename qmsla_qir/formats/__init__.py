"""OpenQASM 3 and QIR, both ways."""
