"""NUM: the best activation times for a whole network, and a bound on what could be better."""
