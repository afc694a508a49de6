"""Logs of drift and of operations."""
