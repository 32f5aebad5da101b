"""The scenario file: from its text to a checked description of a run."""
