"""Linking poses from frame to frame, for as long as there is no doubt who is who."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from zoo.sensors.camera.keypoints import MIN_KEYPOINTS, mean_of_known, runs

# Distances are in metres on an average adult.
_SPRINT = 4.0  # m/s allowed for in a tracklet's first step, when its velocity is unknown
_MARGIN = 0.04  # a rival who fits this nearly as well ends the tracklet
_SETTLED = 4  # poses; a shorter tracklet may be a false detection, and is nobody's rival
_VELOCITY_SECONDS = 0.2


def link(
    points: np.ndarray,
    metre: np.ndarray,
    frame: np.ndarray,
    fps: float,
    gate: float,
    stray: float,
    patience: float,
) -> np.ndarray:
    """(N,): each pose's tracklet, named by the row of its first pose.

    The poses are (N, keypoints, 3), NaN where missing, and a metre on them measures (N,) ``metre``. A pose
    continues a tracklet within ``gate`` metres of its prediction, and ``stray`` more for each second since. A
    tracklet waits ``patience`` seconds.
    """
    tracklet, length = np.arange(len(points)), np.ones(len(points), int)
    velocity = np.zeros_like(points[:, 0])
    ends = np.zeros(0, int)  # the last row of each open tracklet
    for rows in runs(frame):
        ends = ends[frame[rows[0]] - frame[ends] <= max(1, patience * fps)]
        elapsed = (frame[rows[0]] - frame[ends])[:, None] / fps
        predicted = points[ends] + (velocity[ends] * elapsed)[:, None]
        cost = pose_distance(predicted[:, None], points[rows]) / metre[rows]
        cost += 0.25 * np.abs(np.log(metre[ends, None] / metre[rows]))
        reach = gate + stray * elapsed + (length[ends, None] == 1) * _SPRINT / fps
        settled = length[ends] >= _SETTLED
        cost = np.where(cost < reach, cost + 0.1 * elapsed + 2 * _MARGIN * ~settled[:, None], np.inf)
        old, new, closed = _assign(cost, settled)

        before, after = ends[old], rows[new]
        tracklet[after], length[after] = tracklet[before], length[before] + 1
        surprise = mean_of_known(points[after] - predicted[old], axis=1)
        memory = np.minimum((length[before, None] - 1) / fps, _VELOCITY_SECONDS)
        velocity[after] = velocity[before] + surprise / (elapsed[old] + memory)
        ends = np.concatenate([ends[~closed], rows])
    return tracklet


def pose_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The typical distance between the keypoints of two poses; NaN if they share too few.

    It is the square of the mean root, which a few wild keypoints hardly move.
    """
    difference = first - second
    squares = np.einsum("...i,...i->...", difference, difference)
    return mean_of_known(np.sqrt(np.sqrt(squares)), least=MIN_KEYPOINTS) ** 2


def _assign(cost: np.ndarray, settled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The clear pairs of (tracklets, poses), and which tracklets are then closed: continued, or in doubt."""
    old, new = linear_sum_assignment(np.minimum(cost, 1.0))
    possible = cost[old, new] < 1.0
    old, new = old[possible], new[possible]
    # A rival is a tracklet that is left without a pose, or that could swap with this one.
    extra = cost[:, new] - cost[old, new]
    extra[old] += extra[old].T
    extra[old, np.arange(len(old))] = np.inf
    rivals = (extra < _MARGIN) & settled[:, None]
    closed, clear = rivals.any(1), ~rivals.any(0)
    closed[old] = True
    return old[clear], new[clear], closed
