"""What can be known about a scenario with load before it is run."""
