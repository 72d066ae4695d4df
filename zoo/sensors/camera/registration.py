"""The rotation and time lag between IMUs and cameras, from the directions of the bones that both measure."""

from typing import NamedTuple

import roma
from torch import Tensor
from torch.fft import irfft, rfft

from zoo.body.rotations import rotate


class Registration(NamedTuple):
    rotation: Tensor  # (3, 3), from the IMUs' world to the cameras'
    lag: int  # the IMU frame at the cameras' first; negative if the cameras started earlier
    error: float  # the median residual angle, in radians


def register(camera_bones: Tensor, imu_bones: Tensor, lag: int | None = None) -> Registration:
    """Fit (U, bones, 3) unit vectors from IMUs to (T, bones, 3) from cameras, which are zero where missing.

    Both have the same rate. Without ``lag``, it tries every lag at which half of the shorter one overlaps.
    """
    lag = _best_lag(camera_bones.double(), imu_bones.double()) if lag is None else lag
    first, stop = max(0, -lag), min(len(camera_bones), len(imu_bones) - lag)
    found = camera_bones[first:stop].any(-1)
    camera_bones, imu_bones = camera_bones[first:stop][found], imu_bones[first + lag : stop + lag][found]
    angle = camera_bones.new_zeros(len(camera_bones))
    for _ in range(4):
        weighted = camera_bones / (1 + (angle / 0.3).square())[:, None]  # outliers count less
        rotation = roma.special_procrustes(weighted.T @ imu_bones)
        angle = (camera_bones * rotate(rotation, imu_bones)).sum(-1).clamp(-1, 1).acos()
    return Registration(rotation, lag, angle.median().item())


def _best_lag(camera_bones: Tensor, imu_bones: Tensor) -> int:
    size = len(camera_bones) + len(imu_bones)

    def correlate(first: Tensor, second: Tensor) -> Tensor:
        spectra = rfft(first, size, dim=0).conj().mT @ rfft(second, size, dim=0)
        return irfft(spectra, size, dim=0)

    covariance = correlate(camera_bones, imu_bones)
    count = correlate(camera_bones.norm(dim=-1, keepdim=True), imu_bones.norm(dim=-1, keepdim=True)).flatten()
    cosine = (roma.special_procrustes(covariance) * covariance).sum((1, 2)) / count.clamp(min=1)
    best = int(cosine.where(count >= count.max() / 2, -1.0).argmax())
    return best if best < len(imu_bones) else best - size
