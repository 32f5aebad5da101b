"""The emulated network, through which each poll's update travels from its sensor to the scheduler.

It knows every update's future, and the scheduler must not. So it tells of an update only when that arrives.
"""
