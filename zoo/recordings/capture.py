"""A user's multi-camera capture, from its files to the views of one person."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from zoo.body.bones import BONES, inverse_kinematics, sensor_bones
from zoo.body.kinematics import to_global
from zoo.data.batch import Batch
from zoo.data.views import Views
from zoo.formats.camera.calibration import read_calibration
from zoo.formats.camera.openpose import camera_folders, read_detections
from zoo.recordings.capture_checks import check_agreement, check_sizes, check_subject, metres_per_unit
from zoo.recordings.readings import Recording
from zoo.recordings.subject import as_option, check_person, list_people, report_absences
from zoo.recordings.wearer import aligned, find_wearer
from zoo.sensors.camera.keypoints import KEYPOINTS
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.tracking import Track, track_people
from zoo.sensors.camera.triangulation import triangulate

ASSUMED_FPS = 25.0
"""Without ``cameras.fps``. Too low a rate only ends a track sooner, and makes an entry smooth less."""

DETECTED = [name for name in KEYPOINTS if name in BONES.names]
"""Shoulders, elbows, wrists, hips, knees and ankles. The other joints are made from them and the ears."""

log = logging.getLogger(__name__)


@dataclass
class Capture:
    views: Views  # one sequence, in the calibration's axes, in metres
    first_frame: int  # as the files number it
    joints: Tensor  # (T, 16, 3) by triangulation, and
    found: Tensor  # (T, 16) where that succeeded
    imus: Recording | None = None  # at the capture's frames and in its axes; NaN where they do not reach

    def reprojection(self, joints: Tensor) -> Tensor:
        """(T, views, 12): pixels from each detection to (T, 16, 3) joints as projected; NaN if undetected."""
        assert self.views.keypoints is not None
        error = (self.views.cameras.project(joints.unsqueeze(1)) - self.views.keypoints[0]).norm(dim=-1)
        return error.where(self.views.confidence[0] > 0, torch.nan)[..., BONES.index(*DETECTED)]


def read_capture(
    folder: Path,
    calibration: Path,
    layout: str | None = None,
    person: int | Sequence[int] | None = None,
    fps: float | None = None,
    imus: Recording | None = None,
    imu_start: float | None = None,
) -> Capture:
    """Follow one person through the OpenPose folders in ``folder``. The options are those of ``predict``.

    Without ``person``, it is the wearer of the IMUs, or else the one who is largest in the images.
    """
    fps = fps or ASSUMED_FPS
    names, cameras = read_calibration(calibration)
    folders = camera_folders(folder, names)
    log.info(
        "Cameras: " + ", ".join(f"{name} is {path.name}" for name, path in zip(names, folders, strict=True))
    )
    detections, first, layout = read_detections(folders, layout)
    check_sizes(detections, cameras, folders)
    tracks = track_people(cameras, detections, fps)
    check_agreement(tracks, detections, cameras, folders, calibration)
    metres = metres_per_unit(tracks, layout, folder, calibration)
    list_people(tracks, first)

    numbers = [person or 0] if isinstance(person, int | None) else list(dict.fromkeys(person))
    check_person(tracks, numbers)
    if imus is not None:
        numbers, fit = find_wearer(tracks, imus, fps, imu_start, None if person is None else numbers)
        imus = aligned(imus, fit, detections.frames, fps)
    subject = Track.joined([tracks[number] for number in numbers])
    check_subject(subject, as_option(numbers), first)
    report_absences(tracks, numbers, detections.frames, first, fps)

    keypoints = np.zeros((detections.frames, len(cameras), len(KEYPOINTS), 3), np.float32)
    keypoints[subject.frame] = detections.at(subject.rows)
    cameras = replace(cameras, translation=cameras.translation * metres)
    views, joints, found = _views(cameras, torch.from_numpy(keypoints))
    return Capture(replace(views, fps=fps), first, joints, found, imus)


def capture_batch(capture: Capture, sensors: tuple[str, ...]) -> Batch:
    """An entry's input: the capture's views, and the named ones of its IMUs.

    Where the IMUs do not reach, their orientations are the cameras' bones and their accelerations zero.
    """
    orientation, acceleration = (torch.zeros(len(capture.joints), 0, *shape) for shape in ((3, 3), (3,)))
    if capture.imus is not None and sensors:
        imus = capture.imus.select(sensors)
        orientation, acceleration = imus.orientation, imus.acceleration.nan_to_num()
        if missed := int(orientation.isnan().flatten(1).any(1).sum()):
            log.warning(
                f"The IMUs cover {len(orientation) - missed} of {len(orientation)} frames; "
                "the rest are from the cameras alone."
            )
            seen = to_global(inverse_kinematics(capture.joints), BONES)[:, sensor_bones(sensors)]
            orientation = seen.where(orientation.isnan(), orientation)
    batch = Batch.of(orientation[None], acceleration[None], sensors)
    batch.views = capture.views
    return batch


def _views(cameras: Cameras, detected: Tensor) -> tuple[Views, Tensor, Tensor]:
    """From a person's (T, views, 15, 3) keypoints: views of the 16 joints, the joints, and which exist."""
    pixels, confidence = detected[..., :2], detected[..., 2]
    chunks = [
        _triangulate_robustly(cameras, *part)
        for part in zip(pixels.split(4096), confidence.split(4096), strict=True)
    ]
    points, found, confidence = (torch.cat(part) for part in zip(*chunks, strict=True))
    regressor = _joint_regressor(found)
    joints, found = regressor @ points, (~found).float() @ (regressor != 0).float().T == 0

    # A midpoint in space is not one in the image, so the joints that are made of others are projected.
    single = (regressor != 0).sum(1) == 1
    keypoints = (regressor @ pixels).where(single[:, None], cameras.project(joints.unsqueeze(1)))
    confidence = torch.stack([confidence[..., row != 0].mean(-1) for row in regressor], dim=-1)
    confidence = confidence * (single | found.unsqueeze(1))
    return Views(cameras=cameras[None], keypoints=keypoints[None], confidence=confidence[None]), joints, found


def _triangulate_robustly(
    cameras: Cameras, pixels: Tensor, confidence: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Points, where they were found, and the weights, which fall for residuals far above the median."""
    weight = confidence
    for _ in range(3):
        points, found = triangulate(cameras, pixels, weight)
        residual = (cameras.project(points.unsqueeze(1)) - pixels).norm(dim=-1)
        residual = residual.where((confidence > 0) & found.unsqueeze(1), torch.nan)
        weight = confidence / (1 + (residual / (4 * residual.nanmedian() + 1)).nan_to_num().square())
    return *triangulate(cameras, pixels, weight), weight


def _joint_regressor(found: Tensor) -> Tensor:
    """(16, keypoints): each joint as a weighted sum of keypoints. The trunk's lie as on the built-in body."""
    rows = dict(zip(KEYPOINTS, torch.eye(len(KEYPOINTS)), strict=True))
    hips, shoulders, ears = (
        (rows[f"left_{name}"] + rows[f"right_{name}"]) / 2 for name in ("hip", "shoulder", "ear")
    )
    height = dict(zip(BONES.names, BONES.rest_positions()[:, 1].tolist(), strict=True))
    for name in ("pelvis", "spine", "neck"):
        rows[name] = hips.lerp(
            shoulders, (height[name] - height["left_hip"]) / (height["left_shoulder"] - height["left_hip"])
        )
    with_ears, with_nose = (found[:, row > 0].all(1).sum() for row in (ears, rows["nose"]))
    rows["head"] = ears if 2 * with_ears >= with_nose else rows["nose"]
    return torch.stack([rows[name] for name in BONES.names])
