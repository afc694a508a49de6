"""Argument handling. Heavy imports wait until a command runs."""
