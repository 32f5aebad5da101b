"""The built-in policies. Each is a `Definition` in a module here, and has one line in `_MODULES`.

This list loads none of them, so that `testbed --help` can show it at once.
"""

_MODULES = {
    "random": "baselines",
    "round-robin": "baselines",
    "myopic": "index",
    "optimal": "values",
    "ml": "values",
    "qmdp": "values",
    "ml-myopic": "index",
    "qmdp-myopic": "index",
    "max-weight": "index",
    "lookahead": "lookahead",
    "timely": "tuning",
    "max-age": "max_age",
    "whittle": "whittle",
}
POLICIES = tuple(_MODULES)


def is_users(policy: str) -> bool:
    """Say whether a policy's name stands for a user's code, as file.py:Class does."""
    return ":" in policy


def module_of(policy: str) -> str:
    """Give the full name of the module that defines a policy."""
    module = "users" if is_users(policy) else _MODULES[policy]
    return f"{__name__}.{module}"
