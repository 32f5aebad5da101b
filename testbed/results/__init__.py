"""From polls to ages, figures and the run folder."""
