"""From a scenario to a plan: routes, activation times and predictions."""
