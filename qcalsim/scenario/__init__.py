"""The tables of a scenario, and the `System` that a scenario resolves to."""
