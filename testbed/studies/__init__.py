"""Closed forms, sweeps and the paper's figures."""
