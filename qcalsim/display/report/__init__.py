"""The HTML report of a saved folder."""
