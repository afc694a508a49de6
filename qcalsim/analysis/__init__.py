"""From records to intervals, verdicts and fitted models."""
