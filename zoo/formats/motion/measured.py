"""Which joint angles of an estimated motion come from sensors, and which from the network."""

from collections.abc import Mapping

import torch
from torch import Tensor

from zoo.body.angles import JOINTS
from zoo.body.body import SITES
from zoo.body.kinematics import to_global
from zoo.body.rotations import angle_between
from zoo.body.skeleton import SKELETON

TOLERANCE = 2.0
"""Degrees by which a joint may typically differ from its sensors. Some entries estimate even those bones."""

_SAMPLES = 2000  # frames that are enough to tell


def measured_joints(rotations: Tensor, readings: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """For each anatomical joint, the frames (T,) in which the pose has it from the sensors on its bones.

    ``readings`` has the (T, 3, 3) orientations of the real sensors that were used, with NaN while silent.
    """
    worn = {SITES[sensor][0]: orientation.to(rotations) for sensor, orientation in readings.items()}
    measured = {joint: rotations.new_zeros(len(rotations), dtype=torch.bool) for joint in JOINTS}
    for joint, bones in JOINTS.items():
        if not worn.keys() >= set(bones):
            continue
        sensors = torch.stack([worn[bone] for bone in bones], dim=1)
        heard = sensors.isfinite().flatten(1).all(1)
        frames = heard.nonzero()[:: 1 + int(heard.sum()) // _SAMPLES, 0]
        posed = to_global(rotations[frames])[:, SKELETON.index(*bones)]
        if (
            len(frames)
            and angle_between(*map(_across, (posed, sensors[frames]))).median().rad2deg() < TOLERANCE
        ):
            measured[joint] = heard
    return measured


def describe(rotations: Tensor, measured: Mapping[str, Tensor]) -> str:
    """The joints by the origin of their angles, as sentences."""
    groups: dict[str, list[str]] = {"Measured angles": [], "Estimated angles": [], "Not estimated, so 0": []}
    from_sensors, estimated, fixed = groups.values()
    for joint, frames in measured.items():
        name, own = joint.replace("_", " "), rotations[:, SKELETON.names.index(JOINTS[joint][-1])]
        if frames.any():
            share = f" (in {int(frames.sum())} of {len(frames)} frames)"
            from_sensors.append(name if frames.all() else name + share)
        elif joint.endswith(("ankle", "wrist")) and (own - torch.eye(3).to(own)).abs().max() < 1e-4:
            fixed.append(name)
        else:
            estimated.append(name)
    return " ".join(f"{label}: {', '.join(names)}." for label, names in groups.items() if names)


def _across(bones: Tensor) -> Tensor:
    """(T, 3, 3): the rotation between (T, 2, 3, 3) bones, or that of a single one."""
    return bones[:, 0] if bones.shape[1] == 1 else bones[:, 0].mT @ bones[:, 1]
