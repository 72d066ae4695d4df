"""The DIP authors' pickles: DIP-IMU, and their version of TotalCapture. Both have real readings."""

import math
from pathlib import Path
from typing import Any

from zoo.body.body import site_joints
from zoo.body.kinematics import to_global
from zoo.body.rotations import angle_between
from zoo.errors import UserError
from zoo.formats.datasets.sensor_order import MAX_ERROR, mend_order, order_errors, swap_limbs
from zoo.formats.motion.arrays import file_errors, frames, poses, with_readings
from zoo.formats.motion.base import Motion
from zoo.formats.pickles import load_pickle
from zoo.sensors.layout import SENSORS

DIP_COLUMNS = {
    "left_forearm": 7, "right_forearm": 8, "left_shin": 11, "right_shin": 12, "head": 0, "pelvis": 2,
    "left_upper_arm": 5, "right_upper_arm": 6, "left_thigh": 9, "right_thigh": 10,
    "sternum": 1, "left_foot": 15, "right_foot": 16, "left_hand": 13, "right_hand": 14,
}  # fmt: skip
"""Each site's index among the suit's 17 sensors."""

_UNCONFIRMED = ("sternum", "left_foot", "right_foot", "left_hand", "right_hand")
"""No published evaluator reads these columns, so each has to follow its bone to be believed."""


def read_dip(path: Path) -> Motion:
    """Read a file of either set."""
    content = load_pickle(path)
    keys = content.keys() if isinstance(content, dict) else ()
    if "imu_ori" in keys:
        with file_errors(path, "a DIP-IMU sequence"):
            columns = list(DIP_COLUMNS.values())
            orientation = frames(content["imu_ori"], "imu_ori", 17, 3, 3)[:, columns]
            acceleration = frames(content["imu_acc"], "imu_acc", 17, 3)[:, columns]
            motion = with_readings(poses(content["gt"], "gt"), orientation, acceleration, list(DIP_COLUMNS))
            _check_fit(mend_order(motion))
            return _without_misfits(motion)
    if "ori" in keys:
        with file_errors(path, "a TotalCapture sequence"):
            return _totalcapture(content)
    raise UserError(
        f"{path}: a pickle, but not of DIP-IMU (imu_ori, imu_acc, gt) or TotalCapture (ori, acc, gt)."
    )


def _without_misfits(motion: Motion) -> Motion:
    world = to_global(motion.rotations)
    for name, joint in zip(_UNCONFIRMED, site_joints(_UNCONFIRMED), strict=True):
        if (
            name in motion.measured
            and angle_between(motion.measured[name][0], world[:, joint]).mean() > MAX_ERROR
        ):
            del motion.measured[name]
            motion.notes.append(f"the {name} sensor does not follow its bone, and is synthesised")
    return motion


def _totalcapture(content: dict[str, Any]) -> Motion:
    """Copies of these files use two sensor orders. Choose the one whose sensors agree with the poses."""
    readings = frames(content["ori"], "ori", 6, 3, 3), frames(content["acc"], "acc", 6, 3)
    motion = with_readings(poses(content["gt"], "gt"), *readings, SENSORS)
    if len(motion.measured) < len(SENSORS):
        raise ValueError("one of its sensors has no valid reading")
    if not motion.rotations.isfinite().all():
        raise ValueError("'gt' holds values that are not finite")
    named, swapped = order_errors(motion)
    _check_fit(min(named, swapped))
    if max(named, swapped) < 1.2 * min(named, swapped) + 0.01:
        motion.notes.append("the motion hardly tells the sensor order; check the result")
    if swapped < named:
        swap_limbs(motion)
    return motion


def _check_fit(error: float) -> None:
    if error > MAX_ERROR:
        raise ValueError(
            f"its sensors are {math.degrees(error):.0f} degrees off its poses, in either known order"
        )
