"""Speed and memory targets, each measured side by side with its yardstick in one run."""
