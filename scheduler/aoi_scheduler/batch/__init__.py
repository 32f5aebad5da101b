"""The whole system in one compiled loop over `step`, with compiled twins of the sensors and sources."""
