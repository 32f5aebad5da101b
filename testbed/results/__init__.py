"""From polls to ages, metrics and the run folder."""
