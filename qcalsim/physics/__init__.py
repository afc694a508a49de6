"""Links, their drift and the states of their pairs."""
