"""The tests. As a regular package they are not hidden by the `tests` that Ciw installs."""
