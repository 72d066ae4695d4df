"""Copies of several data sets have the sensors of the arms and of the legs in each other's place."""

import math

from zoo.body.body import site_joints
from zoo.body.kinematics import to_global
from zoo.body.rotations import angle_between
from zoo.formats.motion.base import Motion

MAX_ERROR = math.radians(45)
"""Real sensors are within about 15 degrees of their bone."""

_LIMBS = ("left_forearm", "right_forearm", "left_shin", "right_shin")
_SWAPPED = (*_LIMBS[2:], *_LIMBS[:2])


def order_errors(motion: Motion) -> tuple[float, float]:
    """How far the limbs' sensors are off their bones, in radians: as they are named, and if swapped.

    Both are taken relative to the pelvis, so that the world frames need not agree. NaN without a sensor.
    """
    if not {*_LIMBS, "pelvis"} <= motion.measured.keys():
        return math.nan, math.nan
    world, pelvis = to_global(motion.rotations), motion.measured["pelvis"][0]
    bones = (world[:, :1].mT @ world[:, site_joints(_LIMBS)]).unbind(1)

    def error(names: tuple[str, ...]) -> float:
        sensors = (pelvis.mT @ motion.measured[name][0] for name in names)
        return sum(float(angle_between(*pair).mean()) for pair in zip(sensors, bones, strict=True)) / len(
            bones
        )

    return error(_LIMBS), error(_SWAPPED)


def swap_limbs(motion: Motion) -> None:
    """Give the forearms the shins' readings, and the reverse."""
    motion.measured |= {name: motion.measured[other] for name, other in zip(_LIMBS, _SWAPPED, strict=True)}


def mend_order(motion: Motion) -> float:
    """Swap the limbs' sensors, with a note, if only that fits the poses. Returns the error that remains."""
    named, swapped = order_errors(motion)
    if not swapped <= MAX_ERROR < named:
        return named
    swap_limbs(motion)
    motion.notes.append(
        "the sensors of the knees and elbows were swapped, as in DIP-IMU before May 2020, and are put back"
    )
    return swapped
