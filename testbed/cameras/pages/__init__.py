"""The pages for setting up cameras."""
