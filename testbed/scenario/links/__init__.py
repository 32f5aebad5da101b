"""The `link` section, and the recorded links that it names."""
