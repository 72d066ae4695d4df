"""The errors of estimated bones against the sensors that were worn on them, but withheld from the entry."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

import torch
from torch import Tensor

from zoo.body.body import site_joints
from zoo.body.rotations import angle_between, rotate
from zoo.body.skeleton import SIP_JOINTS, SKELETON
from zoo.metrics.pose import angle_of_pair
from zoo.sensors.imu.calibration import pose_orientations

Scores = dict[str, float]

_OF_LIMBS = ("sip_deg", "limb_direction_deg", "limb_elevation_deg")


def standing_pose() -> Tensor:
    """The (24, 3, 3) global rotations of the N-pose, in which the baseline stays."""
    world, arms = torch.eye(3).repeat(len(SKELETON), 1, 1), ("left_upper_arm", "right_upper_arm")
    for joint, hanging in zip(site_joints(arms), pose_orientations("n", arms), strict=True):
        world[[joint, *SKELETON.descendants(joint)]] = hanging
    return world


def bone_errors(
    estimated: Tensor,
    measured: Tensor,
    sites: Sequence[str],
    scored: Tensor,
    offsets: Tensor,
    pelvis: Tensor | None = None,
) -> dict[str, Scores]:
    """Each site's mean errors over the frames that ``scored`` (T, sites) marks.

    ``estimated`` is (T, 24, 3, 3) and ``measured`` (T, sites, 3, 3), both in the world. With the measured
    ``pelvis`` (T, 3, 3), angles and directions are compared in each side's own pelvis frame.
    """
    errors = {}
    for column, (site, joint) in enumerate(zip(sites, site_joints(sites), strict=True)):
        frames = scored[:, column]
        world = bones = torch.stack([estimated[frames, joint], measured[frames, column]])
        if pelvis is not None:
            bones = torch.stack([estimated[frames, 0], pelvis[frames]]).mT @ world
        up = world[..., 1, :]  # the vertical, in the bone's frame
        angles = {"angle_deg": angle_between(*bones), "inclination_deg": angle_of_pair(up)}
        if joint in SIP_JOINTS:
            axis = offsets[SKELETON.parents.index(joint)]
            elevation = angle_of_pair(torch.stack([up, axis.expand_as(up)]))
            of_limbs = (
                angles["angle_deg"],
                angle_of_pair(rotate(bones, axis)),
                (elevation[0] - elevation[1]).abs(),
            )
            angles |= dict(zip(_OF_LIMBS, of_limbs, strict=True))
        errors[site] = {key: angle.mean().rad2deg().item() for key, angle in angles.items()}
    return errors


def mean_scores(parts: Iterable[Mapping[str, float]]) -> Scores:
    """Each metric's mean, with equal weights, over the parts that have it."""
    parts = list(parts)
    values = {
        key: [part[key] for part in parts if key in part]
        for key in ("sip_deg", "angle_deg", "inclination_deg", *_OF_LIMBS[1:])
    }
    return {key: fmean(found) for key, found in values.items() if found}
