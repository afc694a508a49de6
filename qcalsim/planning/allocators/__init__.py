"""The functions that choose activation times."""
