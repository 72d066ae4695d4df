"""The heading between two sensors: the point of the body between them has one acceleration."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d

from zoo.body.body import SITES, site_joints
from zoo.body.kinematics import positions
from zoo.body.skeleton import SKELETON
from zoo.sensors.imu.calibration import pose_orientations
from zoo.sensors.imu.headings.signals import ANGLES, Signals, window_means

TRUNK = ("pelvis", "sternum", "head")

_NOISE = 0.035  # m/s^2 in a cell of a spectrum, from errors of tilt and bias
_SOFTNESS = 0.02  # metres: the lever with which soft tissue turns a bone's rotation into a false acceleration
_SLACK = 0.22  # the same for the bones between two sensors, as a share of their length
_GAIN_ERROR = 0.1
_PLACEMENT = 0.07  # metres by which a sensor may be off its site
_HANGS = 0.3  # the mean sine of the angle by which an arm must be lowered to show its axis
_CELLS_PER_FACT = 1.5  # neighbouring cells share their errors
_MAX_FACTS = 20.0  # a repeated movement repeats its errors, so long recordings add little
_BLUR = 2.0  # steps of ANGLES: the least uncertainty


@dataclass(frozen=True)
class Link:
    """Weighted products of two sensors' spectra, whose terms are the parent's four and then the child's."""

    horizontal: np.ndarray  # (windows, 8, 8), complex
    vertical: np.ndarray  # (8, 8)
    cells: np.ndarray  # (windows,), how many have a signal above their noise
    levers: np.ndarray  # (8,): for each sensor 1, and the expected place of the common point
    spread: np.ndarray  # (8,), of these
    doubt: float  # the chance that the two ends move against each other, as head and hips do in a bow

    @classmethod
    def between(cls, parent: Signals, child: Signals, pose: str) -> "Link":
        levers, spread = np.concatenate(
            [_lever(parent, child.site, pose), _lever(child, parent.site, pose)], axis=1
        )
        horizontal, vertical = (
            np.concatenate([first, -second], axis=-1)
            for first, second in zip(parent.spectra, child.spectra, strict=True)
        )
        own = [power(horizontal[..., part] @ levers[part].astype(np.float32)) for part in _PARTS]
        swing = power(horizontal[..., _FREE]).sum(-1).mean(1, keepdims=True) / 2
        slack = _SOFTNESS + _SLACK * gap(parent.site, child.site)
        noise = _NOISE**2 + slack**2 * swing + _GAIN_ERROR**2 * np.maximum(*own)
        # No heading explains a difference in size or along the vertical, so these show what else disturbs.
        noise += 2 * np.square(own[0] ** 0.5 - own[1] ** 0.5).mean(1, keepdims=True)
        noise += power(vertical @ levers.astype(np.float32))
        heard = window_means(parent.heard & child.heard)
        same_span = heard > 0.95 * window_means(parent.heard | child.heard)
        signal = np.minimum(*own) * same_span[:, None, None]
        presence = (signal / (signal + noise)) ** 2
        weight = (presence / noise).astype(np.float32)
        return cls(
            _products(horizontal, weight),
            _products(vertical, weight).real.sum(0),
            presence.sum((1, 2)),
            levers,
            spread,
            _doubt(parent.site, child.site),
        )

    def likelihood(self, drift: np.ndarray | float = 0.0) -> np.ndarray:
        """Over ``ANGLES``, of the child's heading error less the parent's and the windows' ``drift``."""
        cost, _ = self._fit(drift)
        likelihood = gaussian_filter1d((cost / cost.min()) ** -self._facts, _BLUR, mode="wrap")
        likelihood /= likelihood.mean()
        opposite = np.roll(likelihood, len(ANGLES) // 2)
        return (1 - self.doubt) * likelihood + self.doubt * (opposite + 1) / 2

    def by_window(self, drift: np.ndarray) -> np.ndarray:
        """(windows,) complex: that difference with its drift as the angle, and its precision as the size."""
        cost, levers = self._fit(drift)
        parent, child = (levers[cost.argmin(), part] for part in _PARTS)
        return -2 / _CELLS_PER_FACT * (self.horizontal[:, 4:, :4] @ parent @ child)

    @property
    def _facts(self) -> float:
        facts = self.cells.sum() / _CELLS_PER_FACT
        return float(facts / (1 + facts / _MAX_FACTS))

    def _fit(self, drift: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """For each of ``ANGLES``, the least mismatch of the accelerations and the levers that give it."""
        across = (self.horizontal[:, :4, 4:] * np.exp(1j * np.reshape(drift, (-1, 1, 1)))).sum(0)
        form = np.tile(self.horizontal.real.sum(0), (len(ANGLES), 1, 1))
        form[:, :4, 4:] = (across * np.exp(1j * ANGLES)[:, None, None]).real
        form[:, 4:, :4] = form[:, :4, 4:].swapaxes(1, 2)
        form = (form + self.vertical) * self._facts / max(self.cells.sum(), 1e-9)
        stiffness = 1 / self.spread[_FREE] ** 2
        pull = (form @ self.levers)[:, _FREE]
        shift = np.linalg.solve(form[:, _FREE][:, :, _FREE] + np.diag(stiffness), -pull[..., None])[..., 0]
        levers = np.tile(self.levers, (len(ANGLES), 1))
        levers[:, _FREE] += shift
        return form @ self.levers @ self.levers + (pull * shift).sum(1) + 1.0, levers


_PARTS = slice(4), slice(4, 8)
_FREE = [1, 2, 3, 5, 6, 7]


def tree(sites: Sequence[str], root: int, penalty: np.ndarray) -> list[tuple[int, int]]:
    """(parent, child) pairs that join all sites across the least ``gap`` plus (S, S) ``penalty``."""
    joined, pairs = [root], []
    while len(joined) < len(sites):
        candidates = [(a, b) for a in joined for b in range(len(sites)) if b not in joined]
        pairs.append(min(candidates, key=lambda pair: gap(sites[pair[0]], sites[pair[1]]) + penalty[pair]))
        joined.append(pairs[-1][1])
    return pairs


@cache
def gap(first: str, second: str) -> float:
    """The length in metres of the bones between two sites. Those of the trunk bend less, and count less."""
    length = 0.0
    for joint in map(max, pairwise(_path(first, second))):
        in_limb = SKELETON.names[joint].endswith(("knee", "ankle", "elbow", "wrist"))
        length += float(np.linalg.norm(SKELETON.offsets[joint])) * (1.0 if in_limb else 0.25)
    return length


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _doubt(first: str, second: str) -> float:
    legs = sum(site.endswith(("thigh", "shin", "foot")) for site in (first, second))
    across_the_waist = legs == 1 and "pelvis" not in (first, second)
    return 0.5 if across_the_waist else 1e-3 + 0.1 * gap(first, second)


def _path(first: str, second: str) -> list[int]:
    """The joints from the end of one site's bone to the start of the other's."""
    up, down = (SKELETON.chains[joint] for joint in site_joints([first, second]))
    shared = len(set(up) & set(down))
    path = [*reversed(up[shared:]), up[shared - 1], *down[shared:]]
    return path[(len(up) == shared) : len(path) - (len(down) == shared)]


def _lever(signals: Signals, other: str, pose: str) -> np.ndarray:
    """(2, 4): the mean and spread of (1, *r), where r leads from a sensor towards another in the ``pose``.

    The direction of its horizontal part depends on the heading, and is unknown. But an arm that was held out
    shows its long axis when it hangs.
    """
    site, mean = signals.site, np.array([1.0, 0.0, 0.0, 0.0])
    x, mean[2], z = _nominal_lever(site, other, pose)
    if pose == "t" and site.endswith(("arm", "hand")):
        inwards = signals.heard @ signals.rotation[:, 1, ::2] / max(signals.heard.sum(), 1)
        inwards /= max(float(np.linalg.norm(inwards)), _HANGS)
        mean[[1, 3]] = inwards * (-x if site.startswith("left") else x)
        x *= 1 - 0.7 * np.linalg.norm(inwards)
    along = np.hypot(_PLACEMENT, 0.1 * gap(site, other))
    across = np.sqrt(along**2 + (x**2 + z**2) / 2)
    return np.array([mean, [0, across, along, across]])


@cache
def _nominal_lever(site: str, other: str, pose: str) -> list[float]:
    """On the built-in body. The bones between a limb's sensor and the trunk's move more with the limb."""
    world = torch.eye(3).repeat(len(SKELETON), 1, 1)
    world[site_joints(list(SITES))] = pose_orientations(pose, list(SITES))
    joints = positions(world, torch.tensor(SKELETON.offsets))
    (joint,), (near, *_, far) = site_joints([site]), joints[_path(site, other) * 2]
    share = 0.5 + 0.5 * ((other in TRUNK) - (site in TRUNK))
    return (near.lerp(far, share) - joints[joint] - world[joint] @ torch.tensor(SITES[site][1])).tolist()


def _products(terms: np.ndarray, weight: np.ndarray) -> np.ndarray:
    terms = terms.reshape(len(terms), -1, 8)
    return ((terms.conj() * weight.reshape(len(terms), -1, 1)).swapaxes(1, 2) @ terms).astype(complex)
