"""Periods and sources' settings chosen together, for pairs or for secret key."""
