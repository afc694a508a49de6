"""From a log's readings to a drift model."""
