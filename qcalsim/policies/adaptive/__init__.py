"""`mode = "adaptive"`: beliefs about each link, a rule for each path, and the policy."""
