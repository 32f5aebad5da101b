"""The commands for setting up cameras."""
