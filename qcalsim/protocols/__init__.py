"""How the pairs of single links become pairs between a path's two ends."""
