"""Real cameras as sensors. All but `config` and `feeds.feed` need the `camera` extra."""
