"""The sections that put real tracks in place of the sources' own motion."""
