"""Sets of the sites at which sensors are worn."""

from zoo.body.body import SITES

SENSORS = ("left_forearm", "right_forearm", "left_shin", "right_shin", "head", "pelvis")
"""The field's standard six, in the order of every (T, 6, ...) array."""

ALL_SENSORS = tuple(SITES)
"""Every sensor a clip has readings for: the standard six, upper arms, thighs, sternum, feet and hands."""
