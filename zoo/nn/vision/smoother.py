"""A robust smoother of the joints' paths, from the cameras' rays and the IMUs' bones and accelerations.

It is iteratively reweighted least squares on one sequence, in float64 on the CPU. Its settings are in metres
and seconds, so they hold at any frame rate. They were chosen on CMU's validation subjects.
"""

import math
from typing import NamedTuple

import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.bones import PARENTS, bones_of
from zoo.nn.vision.trajectory import SECOND_DIFFERENCE, Trajectory

WINDOW, OVERLAP = 2048, 128
"""Longer sequences are solved in windows of so many frames, which bounds the memory."""

_ITERATIONS = 5
_OUTLIER = 2.0  # in standard deviations: a residual of this size halves its weight
_RAY_FLOOR, _RAY_TIME = 0.001, 0.1  # the least error of a detection, and how long errors last
_LENGTH, _LENGTH_TIME = 0.007, 0.05  # by how much a bone's length varies, and for how long
_IMU_FLOOR, _IMU_TIME = 0.007, 1.0  # the same for an IMU's bone
_IMU_SHARE = 0.7  # of the difference between the IMU's bone and the cameras', the part that is the IMU's
# Noise densities of an acceleration in m/s^2 per root hertz: at rest, and for each m/s^2 of its size.
_MOTION, _ACCELEROMETER = (1.5, 0.3), (0.2, 0.04)
_MAX_DELAY = 0.1  # of the IMUs against the cameras, either way
_LEASH = 0.45  # the noise density of the triangulated joints, which matters only in long gaps


class Evidence(NamedTuple):
    """What is known of each frame, in the world. Zero stands for a missing measurement."""

    joints: Tensor  # (T, 16, 3) by triangulation, with the gaps filled
    rays: Tensor  # (T, views, 16, 3): unit vectors from each camera to its detections
    confidence: Tensor  # (T, views, 16)
    imu_bones: Tensor  # (T, 16, 3)
    acceleration: Tensor  # (T, 16, 3) of the joints, by the IMUs


def smooth(evidence: Evidence, origins: Tensor, lengths: Tensor, fps: float) -> Tensor:
    """(T, 16, 3) joints, given the cameras' (views, 3) positions and the (16,) bone lengths."""
    joints = torch.empty_like(evidence.joints)
    fade = torch.linspace(-0.5, 1.5, OVERLAP).clamp(0, 1).to(joints)[:, None, None]
    for start in range(0, max(1, len(joints) - OVERLAP), WINDOW - OVERLAP):
        window = slice(start, start + WINDOW)
        part = _smooth_window(Evidence(*(values[window] for values in evidence)), origins, lengths, fps)
        if start:
            part[:OVERLAP] = joints[start : start + OVERLAP].lerp(part[:OVERLAP], fade)
        joints[window] = part
    return joints


def _smooth_window(evidence: Evidence, origins: Tensor, lengths: Tensor, fps: float) -> Tensor:
    evidence = _synchronised(evidence, fps)
    joints, rays = evidence.joints, _Rays(evidence, origins)
    for iteration in range(_ITERATIONS):
        problem = Trajectory(len(joints))
        problem.add_joints(evidence.joints, torch.full_like(joints[..., 0], 1 / (fps * _LEASH**2)))
        rays.refit(joints, with_scale=iteration < 2)  # later, the scale would follow the fit down
        rays.add_to(problem, fps)
        _add_lengths(problem, joints, lengths, fps)
        _add_imu_bones(problem, evidence, joints if iteration else None, fps)
        if len(joints) > 2:
            _add_motion(problem, joints, fps)
            _add_accelerations(problem, evidence.acceleration[1:-1], joints if iteration else None, fps)
        joints = problem.solve()
    return joints


def _synchronised(evidence: Evidence, fps: float) -> Evidence:
    """Take out the IMUs' remaining delay. In fast motion, a frame or two outweighs their other errors."""
    if len(evidence.joints) < 3 or not evidence.imu_bones.any():
        return evidence
    seen, delay = bones_of(evidence.joints)[1:-1], 0.0  # in frames
    found = (evidence.confidence > 0).sum(1)[1:-1] > 1
    for _ in range(3):  # Gauss-Newton
        bones = _advanced(evidence.imu_bones, delay)
        misfit, velocity = seen - bones[1:-1], (bones[2:] - bones[:-2]) / 2
        known = found & found[:, PARENTS] & bones.any(-1).unfold(0, 3, 1).all(-1)
        weight = known * _cauchy(misfit.norm(dim=-1) / 0.03)
        # The last term is the weight of bones at 0.1 m/s, which keeps the delay small if nothing moves.
        slope = (weight * (velocity.square().sum(-1) + (0.1 / fps) ** 2)).sum().clamp(min=1e-12)
        delay += float((weight * (misfit * velocity).sum(-1)).sum() / slope)
        delay = max(-_MAX_DELAY * fps, min(delay, _MAX_DELAY * fps))
    return evidence._replace(
        imu_bones=_advanced(evidence.imu_bones, delay), acceleration=_advanced(evidence.acceleration, delay)
    )


def _advanced(readings: Tensor, frames: float) -> Tensor:
    """(T, 16, 3) readings of so many frames later; zero where there are none."""
    at, last = torch.arange(len(readings), dtype=readings.dtype) + frames, len(readings) - 1
    before, after = (readings[index.long().clamp(0, last)] for index in (at.floor(), at.ceil()))
    known = before.any(-1) & after.any(-1) & ((at > -0.25) & (at < last + 0.25)).unsqueeze(-1)
    return before.lerp(after, frames % 1) * known.unsqueeze(-1)


class _Rays:
    """Each joint is near the rays of its detections. A view's errors of calibration shift all of its rays."""

    def __init__(self, evidence: Evidence, origins: Tensor) -> None:
        self.directions = normalize(evidence.rays, dim=-1)  # again, or rounding gives a pull along the ray
        self.origins, self.seen = origins[:, None], evidence.confidence > 0
        typical = _median(evidence.confidence.flatten(), self.seen.flatten(), 1.0)
        self.prior = self.weight = (evidence.confidence / typical).square()
        self.scale = origins.new_tensor(_RAY_FLOOR)

    def refit(self, joints: Tensor, with_scale: bool) -> None:
        """Estimate the views' shifts, the detections' standard deviation and their weights."""
        weight = self.weight.unsqueeze(-1)
        shifts = (self._residuals(joints) * weight).sum((0, 2)) / weight.sum((0, 2)).clamp(min=1e-9)
        self.origins = self.origins + shifts[:, None]
        distance = self._residuals(joints).norm(dim=-1)
        if with_scale:
            views = self.seen.sum(1, keepdim=True)
            unbiased = distance * (2 * views / (2 * views - 3).clamp(min=1)).sqrt()  # a point has 3 unknowns
            median = _median(unbiased.flatten(), (self.seen & (views > 1)).flatten(), 0.0)
            self.scale = (median / math.sqrt(2 * math.log(2))).clamp(min=_RAY_FLOOR)  # as Rayleigh's
        self.weight = self.prior * _cauchy(distance / self.scale)

    def add_to(self, problem: Trajectory, fps: float) -> None:
        weights = self.weight * _independent(_RAY_TIME, fps) / self.scale**2
        for view, origin in enumerate(self.origins):
            across = torch.eye(3) - _outer(self.directions[:, view])
            problem.add_joints(origin.expand(across.shape[:-1]), weights[:, view, :, None, None] * across)

    def _residuals(self, joints: Tensor) -> Tensor:
        offset = joints.unsqueeze(1) - self.origins
        return offset - self.directions * (offset * self.directions).sum(-1, keepdim=True)


def _add_lengths(problem: Trajectory, joints: Tensor, lengths: Tensor, fps: float) -> None:
    """Bones keep their lengths, linearised about their present directions. The root's zero bone adds none."""
    bones = bones_of(joints)
    directions, stretch = normalize(bones, dim=-1), (bones.norm(dim=-1) - lengths) / _LENGTH
    weight = _independent(_LENGTH_TIME, fps) / _LENGTH**2 * _cauchy(stretch / 2).sqrt()
    problem.add_bones(directions * lengths[:, None], weight[..., None, None] * _outer(directions))


def _add_imu_bones(problem: Trajectory, evidence: Evidence, joints: Tensor | None, fps: float) -> None:
    """An IMU's bone errs by a Gauss-Markov process, so it is trusted more on changes than on directions.

    The size of that error is measured for each sensor, and one that disagrees with the cameras counts less.
    """
    bones, known = evidence.imu_bones, evidence.imu_bones.any(-1)
    median = _median((bones - bones_of(evidence.joints)).norm(dim=-1), known, 0.0)
    variance = (_IMU_SHARE * median / 1.54).clamp(min=_IMU_FLOOR).square()  # 1.54: the median of a 3D normal
    continued = known[1:] & known[:-1]
    problem.add_bones(bones, torch.cat([known[:1], known[1:] & ~continued]) / variance)

    decay = math.exp(-1 / (fps * _IMU_TIME))
    weight, change = continued / (variance * (1 - decay**2)), bones[1:] - decay * bones[:-1]
    if joints is not None:
        fitted = bones_of(joints[1:] - decay * joints[:-1])
        weight = weight * _cauchy((change - fitted).norm(dim=-1) * weight.sqrt() / 1.5)
    problem.add_bones(change, weight, (-decay, 1.0))


def _add_motion(problem: Trajectory, joints: Tensor, fps: float) -> None:
    """The root and the bones accelerate little, except where they are already seen to."""
    bones = torch.cat([joints[:, :1], bones_of(joints)[:, 1:]], dim=1)
    acceleration = _blur(bones.diff(n=2, dim=0) * fps**2, 0.05 * fps)
    weight = _acceleration_weight(acceleration, _MOTION, fps)
    problem.add_bones(torch.zeros_like(acceleration), weight, SECOND_DIFFERENCE)


def _add_accelerations(problem: Trajectory, measured: Tensor, joints: Tensor | None, fps: float) -> None:
    """Joints accelerate as the IMUs say, but for a bias. An IMU counts less where the paths contradict it.

    So there must be paths already. Over short times those still follow the IMUs' bones and the cameras.
    """
    known = measured.any(-1)
    if joints is None or not known.any():
        return
    misfit = (measured - joints.diff(n=2, dim=0) * fps**2) * known.unsqueeze(-1)
    bias = misfit.sum(0) / known.sum(0).clamp(min=2 * fps).unsqueeze(-1)
    contradiction = _blur(_blur(misfit - bias, 0.1 * fps).square().sum(-1), 0.5 * fps)
    weight = known / (1 / _acceleration_weight(measured, _ACCELEROMETER, fps) + 0.1 * contradiction / fps**3)
    problem.add_joints((measured - bias) / fps**2, weight, SECOND_DIFFERENCE)


def _acceleration_weight(acceleration: Tensor, density: tuple[float, float], fps: float) -> Tensor:
    """The inverse variance of second differences, where the motion has these accelerations."""
    power = _blur(acceleration.square().sum(-1), 0.1 * fps)
    return fps**3 / (density[0] ** 2 + density[1] ** 2 * power)


def _independent(time_constant: float, fps: float) -> float:
    """What a frame is worth, as a share of an independent one, if errors last this long."""
    return math.tanh(1 / (2 * time_constant * fps))


def _cauchy(deviations: Tensor) -> Tensor:
    return 1 / (1 + (deviations / _OUTLIER).square())


def _median(values: Tensor, known: Tensor, default: float) -> Tensor:
    return values.where(known, torch.nan).nanmedian(0).values.nan_to_num(default)


def _outer(vectors: Tensor) -> Tensor:
    return vectors.unsqueeze(-1) * vectors.unsqueeze(-2)


def _blur(values: Tensor, frames: float) -> Tensor:
    return torch.from_numpy(gaussian_filter1d(values.numpy(), frames, axis=0, truncate=3))
