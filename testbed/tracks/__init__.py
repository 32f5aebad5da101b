"""Logs of real vehicles: reading them, cutting them into slots, and fitting a scenario to them."""
