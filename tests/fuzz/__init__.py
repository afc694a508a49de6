"""Random scenarios, each run in several ways that must agree."""
