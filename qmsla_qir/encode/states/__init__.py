"""The encoders: each turns a unit vector into gates that prepare it."""
