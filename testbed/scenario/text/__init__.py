"""A scenario as text: reading it, finding a bundled one, and changing single values."""
