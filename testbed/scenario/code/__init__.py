"""The user's code that a scenario names or holds, and its options."""
