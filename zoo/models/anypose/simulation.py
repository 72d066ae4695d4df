"""Training examples as other people, and real sensors after a calibration, would give them."""

import math

import roma
import torch
from torch import Tensor
from torch.nn.functional import pad

from zoo.body.body import site_joints
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.models.anypose.calibration import CalibrationOffsets
from zoo.models.anypose.examples import Examples
from zoo.models.anypose.features import PELVIS, Samples
from zoo.sensors.imu.calibration import pose_orientations
from zoo.sensors.layout import ALL_SENSORS

# Standard deviations, about or along a bone's axes.
_BETWEEN_PEOPLE = {  # degrees
    "pelvis": (6, 3, 3),
    "spine3": (6, 3, 3),
    "head": (12, 6, 6),
    "elbow": (14, 0, 0),
    "wrist": (14, 18, 18),  # for the sensor alone: most training motion has stiff wrists
}
_PLACEMENT = {  # metres
    "forearm": (0.06, 0.02, 0.02),
    "arm": (0.05, 0.03, 0.03),
    "shin": (0.03, 0.1, 0.03),
    "thigh": (0.05, 0.07, 0.05),
}
_SOFT_TISSUE = {"shin": (0.04, 0.12, 0.06), "thigh": (0.04, 0.15, 0.05), "arm": (0.15, 0.05, 0.05)}
_MOUNTING, _HEADING = math.radians(2.5), math.radians(10)
_BIAS = (0.1, 0.05, 0.1)  # m/s^2 in world axes: a tilt error leaks gravity only into the horizontal
_VIBRATION = 0.12  # as a share of the acceleration
_UNRECOGNISED = 0.15  # the share of the other windows that are real, but never showed their calibration pose

_SITES = len(ALL_SENSORS)
_WRISTS = SKELETON.index("left_wrist", "right_wrist")


def simulate(examples: Examples, offsets: CalibrationOffsets, real: float, variation: float) -> Examples:
    """Vary the subjects by ``variation``, and make a share ``real`` of the windows like real recordings."""
    like = examples.height
    calibrated = _uniform(like, 0, 1, 1, 1) < real
    is_real = calibrated | (_uniform(like, 0, 1, 1, 1) < _UNRECOGNISED)
    level = _uniform(like, 0.3, 1.4, 1, 1).where(is_real, _uniform(like, 0, 0.3, 1, 1))  # scales every error
    examples = _with_other_zeros(examples, offsets, calibrated, variation)
    samples = _with_acceleration_errors(examples.samples, examples.mask, level, is_real, variation)
    samples = _with_orientation_errors(samples, level, is_real)
    return examples._replace(samples=samples, flags=examples.flags + pad(calibrated.to(like), (0, 1)))


def _with_other_zeros(
    examples: Examples, offsets: CalibrationOffsets, calibrated: Tensor, variation: float
) -> Examples:
    """Offset each bone and its sensor alike. A calibration evens people out, but each stands differently."""
    like = examples.height
    spread = _by_name(like, _BETWEEN_PEOPLE, SKELETON.names, 0).deg2rad() * variation * (1 - 0.5 * calibrated)
    zeros = roma.rotvec_to_rotmat(_normal(like, len(SKELETON), 3) * spread)
    stance = offsets.twist * (1 + 0.25 * _normal(like, 1, 1)) + offsets.swing * _uniform(like, 0.7, 1.3, 1, 1)
    zeros = (zeros @ roma.rotvec_to_rotmat(stance) @ offsets.rotations.mT).where(calibrated[..., None], zeros)
    samples = examples.samples.offset_by(zeros[:, None, site_joints(ALL_SENSORS)])
    zeros[:, _WRISTS] = offsets.identity
    return examples._replace(samples=samples, bones=examples.bones @ zeros[:, None])


def _with_acceleration_errors(
    samples: Samples, mask: Tensor, level: Tensor, is_real: Tensor, variation: float
) -> Samples:
    """Limbs of other lengths, misplaced sensors, a drifting bias, and vibration."""
    rotations, acceleration = samples.vectors.split(2, dim=3)
    # Synthetic accelerations are smoothed over 9 frames, and real ones are not.
    padded = torch.cat([acceleration[:, :1], acceleration, acceleration[:, -1:]], dim=1)
    sharpness = _uniform(level, 0, 0.12, 1, 1) * is_real * mask.roll(-1, 1)[..., None]
    acceleration = acceleration - sharpness[..., None, None] * padded.diff(n=2, dim=1)
    gain = 1 + 0.08 * variation * _normal(level, 1, _SITES, 1, 1)
    gain[:, :, PELVIS] = 1
    lever = _normal(level, _SITES, 3) * _by_name(level, _PLACEMENT, ALL_SENSORS, 0.025) * level
    acceleration = gain * acceleration + (samples.curvature * lever[:, None, :, None]).sum(4).unsqueeze(3)

    progress = torch.linspace(0, 1, mask.shape[1]).to(level).view(-1, 1, 1, 1)
    bias = _normal(level, 1, _SITES, 1, 3).lerp(_normal(level, 1, _SITES, 1, 3), progress)
    shake = _VIBRATION * acceleration[:, :, :, :1].norm(dim=4, keepdim=True) + 0.03
    jitter, white = torch.empty_like(samples.vectors).uniform_(-(3**0.5), 3**0.5).chunk(2, dim=3)
    errors = torch.cat([0.001 * jitter, bias * level.new_tensor(_BIAS) + shake * white], dim=3)
    return samples._replace(
        vectors=torch.cat([rotations, acceleration], dim=3) + level[..., None, None] * errors
    )


def _with_orientation_errors(samples: Samples, level: Tensor, is_real: Tensor) -> Samples:
    """Errors of mounting, of heading, and from the skin and muscle under a sensor."""
    pose = pose_orientations("n", ALL_SENSORS).to(level)
    heading = about("y", _normal(level, _SITES) * _HEADING * (level * is_real)[..., 0])[:, None]
    mounting = roma.rotvec_to_rotmat(_normal(level, 1, _SITES, 3) * _MOUNTING * level[..., None])
    # A sensor whose heading is off still reads the pose that it was calibrated on.
    present, orientation, curvature, vectors = samples.offset_by(pose.mT @ heading.mT @ pose @ mounting)
    # Soft tissue turns a sensor by a random linear function of the sines of its angles from that pose.
    away = pose.mT @ orientation[:, :, PELVIS, None].mT @ orientation
    sines = (away - away.mT).flatten(3)[..., None, [7, 2, 3]] / 2
    gains = _normal(level, 1, _SITES, 3, 3) * _by_name(level, _SOFT_TISSUE, ALL_SENSORS, 0.04)[..., None]
    x, y, z = (gains * (level * is_real)[..., None, None] * sines).unbind(4)
    orientation = heading @ orientation @ roma.rotvec_to_rotmat(x + y + z)
    return Samples(present, orientation, heading @ curvature, vectors @ heading.mT)


def _by_name(like: Tensor, table: dict[str, tuple], names: tuple[str, ...], otherwise: float) -> Tensor:
    """(names, 3): each one's row of a table whose keys leave out the side."""
    return like.new_tensor([table.get(name.rpartition("_")[2], (otherwise,) * 3) for name in names])


def _normal(like: Tensor, *shape: int) -> Tensor:
    return like.new_empty(len(like), *shape).normal_()


def _uniform(like: Tensor, low: float, high: float, *shape: int) -> Tensor:
    return like.new_empty(len(like), *shape).uniform_(low, high)
