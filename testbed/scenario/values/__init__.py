"""The kinds of value that all sections hold, such as numbers, durations and names."""
