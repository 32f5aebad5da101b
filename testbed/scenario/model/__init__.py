"""The `sources` and `sensors` sections, which make the model."""
