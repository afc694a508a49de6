"""Cycles on a shared clock, chosen so that a path's calibrations coincide."""
