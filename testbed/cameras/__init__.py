"""The tools for setting up and watching cameras: checks, zones, latency and the demo."""
