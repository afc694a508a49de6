"""Whole jobs: runs, comparisons and sweeps."""
