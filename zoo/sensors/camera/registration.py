"""Bringing IMUs into the cameras' world and time, from the directions of the bones that both measure."""

from typing import NamedTuple

import roma
from torch import Tensor
from torch.fft import irfft, rfft

from zoo.body.rotations import rotate


class Registration(NamedTuple):
    rotation: Tensor  # (3, 3), from the IMUs' world to the cameras'
    lag: int  # the IMU frame at the cameras' first; negative if the cameras started earlier
    error: float  # the median angle that is left, in radians


def register(seen: Tensor, felt: Tensor, lag: int | None = None) -> Registration:
    """Fit (U, bones, 3) unit vectors from IMUs to (T, bones, 3) from cameras, which are zero where unseen.

    Both have one rate. Without ``lag``, every one is tried at which half of the shorter stream overlaps.
    """
    lag = _best_lag(seen.double(), felt.double()) if lag is None else lag
    first, stop = max(0, -lag), min(len(seen), len(felt) - lag)
    seen, felt = seen[first:stop].flatten(0, 1), felt[first + lag : stop + lag].flatten(0, 1)
    seen, felt = seen[seen.any(-1)], felt[seen.any(-1)]
    angle = seen.new_zeros(len(seen))
    for _ in range(4):
        rotation = roma.special_procrustes((seen / (1 + (angle / 0.3).square())[:, None]).T @ felt)
        angle = (seen * rotate(rotation, felt)).sum(-1).clamp(-1, 1).acos()
    return Registration(rotation, lag, angle.median().item())


def _best_lag(seen: Tensor, felt: Tensor) -> int:
    size = len(seen) + len(felt)

    def correlate(first: Tensor, second: Tensor) -> Tensor:
        spectra = rfft(first, size, dim=0).conj().mT @ rfft(second, size, dim=0)
        return irfft(spectra, size, dim=0)

    covariance = correlate(seen, felt)
    count = correlate(seen.norm(dim=-1, keepdim=True), felt.norm(dim=-1, keepdim=True)).flatten()
    cosine = (roma.special_procrustes(covariance) * covariance).sum((1, 2)) / count.clamp(min=1)
    best = int(cosine.where(count >= count.max() / 2, -1.0).argmax())
    return best if best < len(felt) else best - size
