"""When links probe and calibrate. Each mode of a scenario is one policy."""
