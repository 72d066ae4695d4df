"""Simulated captures of several people who cross, leave and return, seen by an OpenPose-like detector.

The room is like that of the Shelf set: narrow cameras close by, and a piece of furniture in the middle. The
errors are sized so that five views of the right person give joints about 50 mm off, near its 47.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from roma import rotmat_to_rotvec, rotvec_to_rotmat
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from zoo.body.body import Body
from zoo.body.bones import BONES, LIMB_SENSORS, from_smpl
from zoo.body.rotations import about, turn_onto
from zoo.body.skeleton import SKELETON, mirror_order
from zoo.data.clip import Clip, to_clip
from zoo.formats.motion.base import Motion
from zoo.recordings.readings import Recording
from zoo.sensors.camera.keypoints import KEYPOINTS, DetectionTable
from zoo.sensors.camera.model import Cameras, look_at
from zoo.sensors.imu import FPS
from zoo.sensors.imu.noise import add_noise
from zoo.sensors.layout import ALL_SENSORS

RATE = 25.0
"""The cameras' frames a second."""

_ROOM = 2.8  # metres from the middle; nobody is seen beyond
_NOISE = np.repeat([0.016, 0.02, 0.025, 0.025, 0.02, 0.02, 0.012, 0.012], 2)[:15, None]  # metres per axis
_SHARED = 0.017  # metres per axis of an error that all views share
_MIRROR = mirror_order(KEYPOINTS)
_LEGS = np.array([name.endswith(("hip", "knee", "ankle")) for name in KEYPOINTS])


@dataclass
class Crowd:
    cameras: Cameras
    detections: DetectionTable
    person: np.ndarray  # (N,): whom each detection shows; -1 for nobody
    points: np.ndarray  # (T, people, 15, 3): the true keypoints


def simulate(clips: Sequence[Clip], views: int, seed: int) -> Crowd:
    """A person for each clip, for the length of the shortest. They slide about on top of their own motion."""
    rng = np.random.default_rng(seed)
    frames = int((min(map(len, clips)) - 1) * RATE / FPS) + 1
    door = rng.uniform(0, 2 * math.pi)
    points = np.stack([_keypoints(clip, frames, rng) + _path(frames, door, rng) for clip in clips], axis=1)
    points = _kept_apart(points)
    cameras = _cameras(views, rng)
    shared = points + _SHARED * _smooth_noise(rng, points.shape, 1.0)
    found = [_detect(cameras[view], shared, rng) for view in range(views)]
    frame, person, keypoints = (np.concatenate(part) for part in zip(*found, strict=True))
    view = np.repeat(np.arange(views), [len(part[0]) for part in found])
    order = np.lexsort([rng.random(len(frame)), view, frame])
    table = DetectionTable(frame[order], view[order], keypoints[order].astype(np.float32), frames)
    return Crowd(cameras, table, person[order], points)


def worn_imus(clip: Clip, seed: int, sensors: Sequence[str] = LIMB_SENSORS) -> Recording:
    """A clip's IMUs, with the errors of real ones."""
    columns = [ALL_SENSORS.index(name) for name in sensors]
    readings = clip.sensor_orientation[None, :, columns], clip.sensor_acceleration[None, :, columns]
    orientation, acceleration = add_noise(*readings, torch.Generator().manual_seed(seed))
    return Recording(orientation[0], acceleration[0], tuple(sensors), ())


def calmed(clip: Clip, share: float) -> Clip:
    """With only a share of each joint's angle from standing. Calm people are the hardest to tell apart."""
    standing, up = torch.eye(3).repeat(len(SKELETON), 1, 1), torch.tensor([0.0, 1.0, 0.0])
    standing[SKELETON.index("left_shoulder", "right_shoulder")] = about("z", torch.tensor([-1.4, 1.4]))
    rotations = standing @ rotvec_to_rotmat(share * rotmat_to_rotvec(standing.mT @ clip.rotations))
    trunk = clip.rotations[:, 0, :, 1]
    rotations[:, 0] = turn_onto(trunk, up.lerp(trunk, share)) @ clip.rotations[:, 0]
    return to_clip(Motion(rotations, share * clip.translation, FPS), Body(), "calmed")[0]


def _keypoints(clip: Clip, frames: int, rng: np.random.Generator) -> np.ndarray:
    """(T, 15, 3) of a person with a size, proportions and heading of their own, who starts at the origin."""
    at = (torch.arange(frames) * FPS / RATE).round().long()
    size = rng.uniform(0.92, 1.08)
    offsets = clip.offsets * torch.from_numpy(size * rng.normal(1, 0.02, (24, 1))).float()
    joints = dict(
        zip(BONES.names, from_smpl(clip.rotations[at], offsets).numpy().swapaxes(0, 1), strict=True)
    )
    left, up = joints["left_shoulder"] - joints["right_shoulder"], joints["head"] - joints["neck"]
    joints |= {"left_ear": joints["head"] + 0.2 * left, "right_ear": joints["head"] - 0.2 * left}
    joints["nose"] = joints["head"] + 2.5 * np.cross(left, up)
    path = clip.translation[at].numpy() * [1, 0, 1]
    points = np.stack([joints[name] for name in KEYPOINTS], axis=1) + 0.5 * (path - path.mean(0))[:, None]
    points[..., 1] += 0.08 - gaussian_filter1d(points[..., 1].min(1), 3)[:, None]
    return points @ Rotation.from_rotvec([0, rng.uniform(0, 2 * math.pi), 0]).as_matrix()


def _path(frames: int, door: float, rng: np.random.Generator) -> np.ndarray:
    """(T, 1, 3): walks between pauses, of which a quarter are outside the one door."""
    times, places = [-rng.uniform(0, 4)], [rng.uniform(-1.6, 1.6, 2)]
    while times[-1] < frames / RATE:
        outside = (_ROOM + 0.6) * np.array([math.cos(door), math.sin(door)]) + rng.normal(0, 0.2, 2)
        place = outside if rng.random() < 0.25 else rng.uniform(-1.6, 1.6, 2)
        arrival = times[-1] + float(np.linalg.norm(place - places[-1])) / rng.uniform(0.6, 1.4)
        times, places = [*times, arrival, arrival + rng.uniform(0.5, 4)], [*places, place, place]
    x, z = (np.interp(np.arange(frames) / RATE, times, values) for values in np.transpose(places))
    return gaussian_filter1d(np.stack([x, 0 * x, z], axis=-1), 0.25 * RATE, axis=0)[:, None]


def _kept_apart(points: np.ndarray) -> np.ndarray:
    """People step aside, to pass each other at about half a metre."""
    for _ in range(8):
        centre = points.mean(2) * [1, 0, 1]
        apart = centre[:, :, None] - centre[:, None]
        distance = np.linalg.norm(apart, axis=-1, keepdims=True)
        push = (apart / (distance + 1e-6) * (0.55 - distance).clip(0) / 2).sum(2)
        points = points + gaussian_filter1d(push, 0.15 * RATE, axis=0)[:, :, None]
    return points


def _cameras(views: int, rng: np.random.Generator) -> Cameras:
    """Cameras at some of five or more places around the room."""
    places = max(views, 5)
    azimuth = (
        2 * math.pi * (np.sort(rng.permutation(places)[:views]) + rng.uniform(-0.2, 0.2, views)) / places
    )
    distance = rng.uniform(3.4, 4.4, views)
    position = np.stack(
        [distance * np.cos(azimuth), rng.uniform(1.6, 2.8, views), distance * np.sin(azimuth)]
    )
    target = rng.normal([0, 0.9, 0], [0.3, 0.05, 0.3], (views, 3))
    poses = zip(*look_at(torch.from_numpy(position.T), torch.from_numpy(target)), strict=True)
    matrix = [[1000, 0, 516], [0, 1000, 388], [0, 0, 1]]
    return Cameras.stack([Cameras.of(r.tolist(), t.tolist(), matrix, (1032, 776), [-0.05]) for r, t in poses])


def _detect(camera: Cameras, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """One view's detections of (T, people, 15, 3) points: their frames, whom they show, and (N, 15, 3)."""
    frames, people = points.shape[:2]
    local = camera.to_camera_frame(torch.from_numpy(points).float())
    pixels, depth = camera.pixels(local).numpy(), local[..., 2:].numpy().clip(0.1)
    metre = camera.focal[0].item() / depth  # in pixels

    def chance(probability: float | np.ndarray, *shape: int) -> np.ndarray:
        """Events that last a few frames."""
        noise = _smooth_noise(rng, (frames, people, *shape), 0.06)
        return torch.special.ndtr(torch.from_numpy(noise)).numpy() < probability

    hidden, in_front = _hidden(camera.position.numpy(), points)
    noise = 0.8 * _smooth_noise(rng, pixels.shape, 0.3) + 0.6 * rng.normal(size=pixels.shape)
    wild = chance(np.where(hidden, 0.1, 0.015), 15)
    pixels = pixels + noise * _NOISE * metre * np.where(wild, 7, np.where(hidden, 2.5, 1))[..., None]
    pixels = pixels + rng.normal(0, 2, 2)  # the calibration's error
    stolen = hidden & (in_front >= 0) & chance(0.15, 15)
    pixels = np.where(stolen[..., None], np.take_along_axis(pixels, in_front[..., None], axis=1), pixels)
    flipped = chance(0.015, 1) | (chance(0.03, 1) & _LEGS)
    pixels = np.where(flipped[..., None], pixels[:, :, _MIRROR], pixels)

    inside = ((pixels > 0) & (pixels < camera.size.numpy())).all(-1) & (depth[..., 0] > 0.5)
    inside &= np.linalg.norm(points.mean(2)[..., ::2], axis=-1, keepdims=True) < _ROOM
    seen = inside & ~chance(np.where(hidden, 0.6, 0.03), 15) & ~chance(0.02, 1)
    seen &= (inside & ~hidden).sum(-1, keepdims=True) >= 4
    confidence = (rng.normal(0.75, 0.1, seen.shape) - 0.3 * hidden - 0.2 * wild).clip(0.1, 1)
    keypoints = np.concatenate([pixels, confidence[..., None]], axis=-1)

    # A body may come in two halves, and a thing in the room may pass for part of one.
    halved = chance(0.04, 1) & _LEGS
    still = keypoints[rng.integers(frames, size=people), np.arange(people)] + [*rng.normal(0, 150, 2), 0]
    false = (still + rng.normal(0, 3, keypoints.shape) * [1, 1, 0]) * [1, 1, 0.5]
    imagined = chance(0.15, 1) & (rng.random((people, 15)) < 0.55)
    imagined &= ((false[..., :2] > 0) & (false[..., :2] < camera.size.numpy())).all(-1)
    shown = np.concatenate([seen & ~halved, seen & halved, imagined], axis=1)
    keypoints = np.concatenate([keypoints, keypoints, false], axis=1) * shown[..., None]
    frame, column = np.nonzero(shown.sum(-1) >= 3)
    return frame, np.where(column < 2 * people, column % people, -1), keypoints[frame, column]


def _hidden(eye: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(T, people, 15): which points lie behind someone else or the furniture, and behind whom, or -1.

    Both are upright cylinders.
    """
    frames, people = points.shape[:2]
    centres = np.concatenate([points.mean(2)[..., ::2], np.zeros((frames, 1, 2))], axis=1) - eye[::2]
    heights = np.concatenate([points[..., 1].max(2) + 0.1, np.full((frames, 1), 1.5)], axis=1)
    sight = points[..., None, :] - eye  # (T, people, 15, 1, 3)
    level, centres = sight[..., ::2], centres[:, None, None]
    along = (level * centres).sum(-1) / (level * level).sum(-1)
    beside = np.linalg.norm(along[..., None] * level - centres, axis=-1)
    behind = (along > 0) & (along < 1) & (eye[1] + along * sight[..., 1] < heights[:, None, None])
    behind &= (beside < [*[0.22] * people, 0.3]) & ~np.eye(people, people + 1, dtype=bool)[:, None]
    return behind.any(-1), np.where(behind[..., :-1].any(-1), behind[..., :-1].argmax(-1), -1)


def _smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], seconds: float) -> np.ndarray:
    """Standard normal values that change over about so many seconds along the first axis."""
    sigma = seconds * RATE
    margin = math.ceil(4 * sigma)
    noise = gaussian_filter1d(rng.normal(size=(shape[0] + 2 * margin, *shape[1:])), sigma, axis=0)
    return noise[margin:-margin] * math.sqrt(2 * math.sqrt(math.pi) * sigma)
