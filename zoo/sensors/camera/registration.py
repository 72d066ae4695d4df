"""The rotation and time lag between IMUs and cameras, and the evidence that both measure the same person.

Anyone who stands has about the same bone directions, so a small angle between the two proves little. The
evidence is in the movement: how each direction departs from its mean over the last and next few seconds.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import roma
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor
from torch.fft import irfft, rfft

from zoo.body.bones import LIMB_SENSORS
from zoo.body.rotations import rotate
from zoo.sensors.imu import FPS

STRANGER_ERROR = math.radians(12)
"""The angle between the bones of two people who both stand about."""

_BAND = (0.08, 1.5)  # seconds: the blurs between which a change counts as movement
_NOISE = math.radians(0.5) ** 2  # the least squared movement of a bone, so that stillness does not correlate


@dataclass(frozen=True)
class Bones:
    """(T, bones, 3) values at 60 Hz, which are zero where a bone is missing."""

    direction: Tensor  # unit vectors
    movement: Tensor

    @classmethod
    def of(cls, direction: Tensor) -> "Bones":
        direction = direction.double()
        known = direction.any(-1, keepdim=True).double()
        quick, slow = (_blur(direction, width) / _blur(known, width).clamp(min=1e-9) for width in _BAND)
        return cls(direction, (quick - slow) * known)

    def __len__(self) -> int:
        return len(self.direction)

    def __getitem__(self, frames: slice) -> "Bones":
        return Bones(self.direction[frames], self.movement[frames])

    @property
    def known(self) -> Tensor:
        """(T, bones, 1): one or zero."""
        return self.direction.any(-1, keepdim=True).double()

    @property
    def energy(self) -> Tensor:
        """(T, bones, 1): the squared movement."""
        return self.movement.square().sum(-1, keepdim=True) + _NOISE * self.known


class Registration(NamedTuple):
    rotation: Tensor  # (3, 3), from the IMUs' world to the cameras'
    lag: int  # the IMU frame at the cameras' first; negative if the cameras started earlier
    error: float  # the median angle between the bones, in radians; NaN if they have no frame in common
    correlation: float  # of their movements
    evidence: float  # Fisher's z of the correlation, times the root of its seconds; more for a small error


def register(
    cameras: Bones, imus: Bones, lag: int | None = None, rotation: Tensor | None = None
) -> Registration:
    """Fit the IMUs' bones to the cameras'. Without ``lag``, it takes the one with the most evidence."""
    lag = best_lag(cameras, imus) if lag is None else lag
    first = max(0, -lag)
    stop = max(first, min(len(cameras), len(imus) - lag))
    cameras, imus = cameras[first:stop], imus[first + lag : stop + lag]
    both = (cameras.known * imus.known)[..., 0] > 0
    if not both.any():
        return Registration(torch.eye(3), lag, math.nan, 0.0, 0.0)
    seen, worn = cameras.direction[both], imus.direction[both]
    rotation = _robust_rotation(seen, worn) if rotation is None else rotation.double()
    product = (cameras.movement * rotate(rotation, imus.movement)).sum()
    correlation = product / (cameras.energy[both].sum() * imus.energy[both].sum()).sqrt()
    error = _angles(seen, worn, rotation).median()
    evidence = _evidence(correlation, both.sum(), both.shape[1]) * (STRANGER_ERROR / error).clamp(0.6, 1.5)
    return Registration(rotation.float(), lag, error.item(), correlation.item(), evidence.item())


def best_lag(cameras: Bones, imus: Bones) -> int:
    """Of all lags at which half of the shorter one overlaps, the one with the most evidence, by FFT."""
    size = len(cameras) + len(imus)

    def correlate(first: Tensor, second: Tensor) -> Tensor:
        spectra = rfft(first, size, dim=0).conj().mT @ rfft(second, size, dim=0)
        return irfft(spectra, size, dim=0)

    count = correlate(cameras.known, imus.known).flatten()
    lags = (count >= count.max() / 2).nonzero().flatten()
    covariance = correlate(cameras.direction, imus.direction)[lags]
    rotation = roma.special_procrustes(covariance)
    product = (rotation * correlate(cameras.movement, imus.movement)[lags]).sum((1, 2))
    energies = (correlate(cameras.energy, imus.known) * correlate(cameras.known, imus.energy)).flatten()[lags]
    correlation = product / energies.clamp(min=1e-20).sqrt()
    evidence = _evidence(correlation, count[lags], imus.direction.shape[1])
    # The blurs shift that peak a little in a short sequence. The directions themselves place it.
    cosine = (rotation * covariance).sum((1, 2)) / count[lags].clamp(min=1)
    lags = lags.where(lags < len(imus), lags - size)
    return int(lags[cosine.where((lags - lags[evidence.argmax()]).abs() <= _BAND[0] * FPS, -1.0).argmax()])


def _evidence(correlation: Tensor, count: Tensor, bones: int) -> Tensor:
    """From ``count`` readings of so many bones. Limbs move together, so two hold half of what eight do."""
    seconds = count.clamp(min=0) / FPS / math.sqrt(bones * len(LIMB_SENSORS))
    return correlation.clamp(-0.99, 0.99).atanh() * seconds.sqrt()


def _robust_rotation(seen: Tensor, worn: Tensor) -> Tensor:
    angle = seen.new_zeros(len(seen))
    for _ in range(4):
        weighted = seen / (1 + (angle / 0.3).square())[:, None]  # outliers count less
        rotation = roma.special_procrustes(weighted.T @ worn)
        angle = _angles(seen, worn, rotation)
    return rotation


def _angles(seen: Tensor, worn: Tensor, rotation: Tensor) -> Tensor:
    return (seen * rotate(rotation, worn)).sum(-1).clamp(-1, 1).acos()


def _blur(values: Tensor, seconds: float) -> Tensor:
    return torch.from_numpy(gaussian_filter1d(values.numpy(), seconds * FPS, axis=0, mode="constant"))
