"""Parameter sweeps: their points, the work on each, who does it, and the table."""
