"""Block encodings: each turns a matrix into gates that apply it to a register."""
