"""Colours that stay apart for colour-blind readers (Okabe and Ito's, and three of Paul Tol's)."""

_COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#332288",
    "#999933",
    "#882255",
    "#555555",
)


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


OUTCOMES = {"hit": "#009E73", "miss": "#B9C0C7", "lost": "#D55E00"}
"""How a poll can end: it held a source, it held none, or it never arrived."""
OUTCOMES_OF_LOAD = {"collided": "#882255", "empty": "#56B4E9", "other": "#555555"}
"""Under load, the further ways in which a poll brings nothing."""
