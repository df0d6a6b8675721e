"""The targets and their prices; fitting and routing a program for one."""
