"""Closed forms. The simulation is checked against these and never uses them."""
