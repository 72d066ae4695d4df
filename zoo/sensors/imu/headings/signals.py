"""One sensor's slow motion, in the forms that the estimates of headings need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from zoo.body.rotations import about
from zoo.sensors.imu import FPS

STEP = 5  # frames in a sample
RATE = FPS / STEP
HOP = 32  # samples between windows, which are twice as long
ANGLES = np.radians(np.arange(0, 360, 2))
"""The heading errors at which likelihoods are tabulated."""

_BINS = 16  # up to 3 Hz; above it, soft tissue moves a sensor more than its bone does
_TAPER = np.sin(np.pi * (np.arange(2 * HOP, dtype=np.float32) + 0.5) / (2 * HOP)) ** 2


@dataclass(frozen=True)
class Signals:
    """Samples at ``RATE``. They count only where the sensor is heard."""

    site: str
    rotation: np.ndarray  # (N, 3, 3), of the bone since the calibration pose
    acceleration: np.ndarray  # (N, 3)
    heard: np.ndarray  # (N,)

    @classmethod
    def from_frames(
        cls, site: str, orientation: np.ndarray, acceleration: np.ndarray, rest: np.ndarray, axes: np.ndarray
    ) -> "Signals":
        """From (T, 3, 3) and (T, 3) at 60 Hz, in the sensor's world. The latter is NaN while it is silent.

        ``rest`` is the orientation in the calibration pose, and ``axes`` turns that world so that y is up.
        """
        heard = uniform_filter1d(_samples(np.isfinite(acceleration[:, 0])), 3) > 0.99
        acceleration = np.where(np.isnan(acceleration), 0, acceleration)
        for _ in range(2):  # as a second difference of samples smooths, so that levers match accelerations
            acceleration = uniform_filter1d(acceleration, STEP, axis=0)
        rotation = _samples(orientation).reshape(-1, 9) @ np.kron(axes, axes @ rest).T
        return cls(site, rotation.reshape(-1, 3, 3), _samples(acceleration) @ axes.T * heard[:, None], heard)

    def turned(self, error: float, drift: np.ndarray) -> "Signals":
        """Corrected for a heading ``error`` at calibration, and for its ``drift`` in each window."""
        angles = error + np.interp(np.arange(len(self.heard)) / HOP, np.arange(len(drift)), drift)
        world, bone = (about("y", torch.tensor(x, dtype=torch.float32)).numpy() for x in (angles, -error))
        acceleration = np.einsum("nij,nj->ni", world, self.acceleration)
        return Signals(self.site, world @ self.rotation @ bone, acceleration, self.heard)

    @cached_property
    def spin(self) -> np.ndarray:
        """(N, 3): the angular velocity in the bone's frame."""
        change = self.rotation.swapaxes(1, 2) @ np.gradient(self.rotation, 1 / RATE, axis=0)
        return change[:, [2, 0, 1], [1, 2, 0]] * self.heard[:, None]

    @cached_property
    def yaw(self) -> np.ndarray:
        """(N,) complex: the bone's turn about the vertical. Its size falls from 1 to 0 as it tips over."""
        r = self.rotation
        return (r[:, 0, 0] + r[:, 2, 2] + 1j * (r[:, 0, 2] - r[:, 2, 0])) / 2 * self.heard

    @property
    def push(self) -> np.ndarray:
        """(N,) complex: the horizontal acceleration, in a frame that turns with ``yaw``."""
        return (self.acceleration[:, 2] + 1j * self.acceleration[:, 0]) * self.yaw.conj()

    @cached_property
    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """The horizontal and the vertical acceleration, each (windows, 2, frequencies, 4).

        The second axis has the two senses of circling. The point r of the bone accelerates by the product of
        the last axis with (1, *r).
        """
        levers = np.diff(self.rotation, 2, axis=0, prepend=0, append=0) * RATE**2
        levers[[0, -1]] = levers[[1, -2]]
        terms = np.concatenate([self.acceleration[..., None], levers], axis=2, dtype=np.float32)
        heard = windows(self.heard)[..., None, None].astype(np.float32)
        mean = windows(terms * self.heard[:, None, None]).sum(1, keepdims=True)
        mean /= heard.sum(1, keepdims=True) + 1e-6  # mostly bias, and gravity that leaks
        centred = (windows(terms) - mean) * heard * (_TAPER / HOP)[:, None, None]
        x, y, z = np.moveaxis(fft.rfft(centred, axis=1)[:, 1 : _BINS + 1], 2, 0)
        return np.stack([z + 1j * x, z.conj() + 1j * x.conj()], 1), np.stack([y, y.conj()], 1)


def windows(samples: np.ndarray) -> np.ndarray:
    """(windows, 2 HOP, ...) from (N, ...). Window k is centred on sample k HOP."""
    padded = np.pad(samples, [(HOP, HOP + -len(samples) % HOP)] + [(0, 0)] * (samples.ndim - 1))
    return np.moveaxis(sliding_window_view(padded, 2 * HOP, axis=0)[::HOP], -1, 1)


def window_means(samples: np.ndarray) -> np.ndarray:
    return windows(samples) @ _TAPER / HOP


def wrapped(angle: np.ndarray | float) -> np.ndarray:
    """The same angles, between -pi and pi."""
    return np.add(angle, np.pi) % (2 * np.pi) - np.pi


def _samples(frames: np.ndarray) -> np.ndarray:
    end = len(frames) // STEP * STEP
    return np.mean([frames[start:end:STEP] for start in range(STEP)], axis=0)


def circular_mean(weights: np.ndarray, angles: np.ndarray = ANGLES) -> np.ndarray:
    """Along the last axis."""
    return np.angle(weights @ np.exp(1j * angles))
