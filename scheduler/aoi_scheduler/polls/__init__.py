"""What the scheduler knows of its polls. It hears only of events, and nothing here may import the network."""
