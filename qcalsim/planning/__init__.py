"""From a system to a plan: routes, activation times and predictions."""
