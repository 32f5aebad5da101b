"""What a scheduler can learn from its own polls. Each is an `Estimator` called ESTIMATOR in a module here."""

LEARN = ("links", "sight", "motion", "delay")
