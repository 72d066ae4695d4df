import roma
import torch

from zoo.body.body import site_joints
from zoo.body.kinematics import to_global
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch
from zoo.sensors.layout import SENSORS


def truthful(count, frames):
    """Random poses with the orientations that they give, and random accelerations."""
    generator = torch.Generator().manual_seed(0)
    rotations = roma.rotvec_to_rotmat(torch.randn(count, frames, len(SKELETON), 3, generator=generator) / 3)
    return Batch(
        orientation=to_global(rotations)[:, :, site_joints(SENSORS)],
        acceleration=torch.randn(count, frames, len(SENSORS), 3, generator=generator) * 3,
        lengths=(frames,) * count,
        rotations=rotations,
        offsets=torch.tensor(SKELETON.offsets).expand(count, -1, -1),
    )
