"""What every part shares: time in ticks, random streams, and the types of keys."""
