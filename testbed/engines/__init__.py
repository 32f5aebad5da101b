"""Three ways to run a scenario, which all give the same trace."""
