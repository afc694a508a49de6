"""From a file or a dict to a checked `Scenario`, and on to a `System`."""
