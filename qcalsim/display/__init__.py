"""Showing results: in the terminal, in a notebook, as plots and as an HTML report."""
