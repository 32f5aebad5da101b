"""The most that a scenario may hold. `docs/scenario.md` lists these."""

FILE_BYTES = 1_000_000
SIDE_FILE_BYTES = 50_000_000
NESTING = 20
VALUES = 200_000  # with aliases expanded
EXPRESSION = 200  # characters
NAME = 100  # characters
SOURCES = 1_000
STATES = 4_096
SENSORS = 10_000
ACTIONS = 20_000
MODEL_NUMBERS = 100_000_000  # in the motion and detection tables of all unlike sources together
SLOTS = 10**12
REPLAYED_SLOTS = 5_000_000  # of all sources together
FITTED_SLOTS = 50_000_000
AGE = 10**9
QUEUE_LENGTH = 100_000
POWER = 10  # of a cost
POINTS = 10_000  # of a sweep
