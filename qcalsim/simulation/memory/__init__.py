"""Delivery engines for the protocols that store pairs: swap-asap and nested."""
