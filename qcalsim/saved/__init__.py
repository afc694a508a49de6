"""Saved folders: what they hold, and how to open them."""
