"""What to say of each kind of result. The terminal, notebook and report draw it."""
