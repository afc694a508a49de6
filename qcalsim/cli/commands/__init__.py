"""One module per command; each defines a function of its own name."""
