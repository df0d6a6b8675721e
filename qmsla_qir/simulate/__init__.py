"""The simulators that run in this process."""
