"""Real cameras as sensors. All but `part` need the `camera` extra."""
