"""A user's multi-camera capture, from its files to the views of one person."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.bones import BONES, PARENTS, bones_of, inverse_kinematics, sensor_bones
from zoo.body.kinematics import to_global
from zoo.body.rotations import rotate, slerp
from zoo.data.batch import Batch
from zoo.data.views import Views
from zoo.errors import UserError
from zoo.formats.camera.calibration import read_calibration
from zoo.formats.camera.openpose import KEYPOINTS, camera_folders, read_detections
from zoo.recordings.readings import Recording
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.registration import register
from zoo.sensors.camera.tracking import track_people
from zoo.sensors.camera.triangulation import triangulate
from zoo.sensors.imu import FPS

MIN_CONFIDENCE = 0.1
UNITS = {"metres": 1.0, "centimetres": 0.01, "millimetres": 0.001}
MAX_DISAGREEMENT = math.radians(25)
ASSUMED_FPS = 25.0  # without cameras.fps. Too low a rate only makes an entry smooth less

DETECTED = [name for name in KEYPOINTS if name in BONES.names]
"""Shoulders, elbows, wrists, hips, knees and ankles. The other joints are made from them and the ears."""

log = logging.getLogger(__name__)


@dataclass
class Capture:
    views: Views  # one sequence, in the calibration's axes, in metres
    first_frame: int  # as the files number it
    joints: Tensor  # (T, 16, 3) by triangulation, and
    found: Tensor  # (T, 16) where that succeeded

    def reprojection(self, joints: Tensor) -> Tensor:
        """(T, views, 12): pixels from each detection to (T, 16, 3) joints as projected; NaN if undetected."""
        assert self.views.keypoints is not None
        error = (self.views.cameras.project(joints.unsqueeze(1)) - self.views.keypoints[0]).norm(dim=-1)
        return error.where(self.views.confidence[0] > 0, torch.nan)[..., BONES.index(*DETECTED)]


def read_capture(folder: Path, calibration: Path, layout: str | None = None, person: int = 0) -> Capture:
    """Follow one person through the OpenPose folders in ``folder``; number 0 is the largest in the images."""
    names, cameras = read_calibration(calibration)
    folders = camera_folders(folder, names)
    log.info(
        "Cameras: " + ", ".join(f"{name} is {path.name}" for name, path in zip(names, folders, strict=True))
    )
    detections, first = read_detections(folders, layout)
    detections[detections[..., 2] < MIN_CONFIDENCE] = 0
    for view, path in enumerate(folders):
        _check_size(detections[:, view], cameras.size[view], path)

    people = track_people(cameras, detections, person + 1)
    if len(people) <= person:
        remedy = "Lower cameras.person." if people else f"Check that {calibration} belongs to these videos."
        raise UserError(f"{folder}: only {len(people)} person(s) fit two or more of the views. {remedy}")
    matches = people[person]
    if person == 0:
        _check_agreement(matches, detections, folders, calibration)
    subject = detections.take_along_dim(matches.clamp(min=0)[..., None, None, None], dim=2)[:, :, 0]
    pixels, confidence = subject[..., :2], subject[..., 2] * (matches >= 0).unsqueeze(-1)
    log.info(
        f"The subject is in two or more views in {int((matches >= 0).any(1).sum())} of {len(matches)} frames."
    )

    chunks = [
        _triangulate_robustly(cameras, *part)
        for part in zip(pixels.split(4096), confidence.split(4096), strict=True)
    ]
    points, found, confidence = (torch.cat(part) for part in zip(*chunks, strict=True))
    regressor = _joint_regressor(found)
    joints, found = regressor @ points, (~found).float() @ (regressor != 0).float().T == 0
    metres = _metres_per_unit(joints, found, folder, calibration)
    cameras, joints = replace(cameras, translation=cameras.translation * metres), joints * metres

    # A midpoint in space is not one in the image, so the joints that are made of others are projected.
    single = (regressor != 0).sum(1) == 1
    keypoints = (regressor @ pixels).where(single[:, None], cameras.project(joints.unsqueeze(1)))
    confidence = torch.stack([confidence[..., row != 0].mean(-1) for row in regressor], dim=-1)
    confidence = confidence * (single | found.unsqueeze(1))
    return Capture(
        Views(cameras=cameras[None], keypoints=keypoints[None], confidence=confidence[None]),
        first,
        joints,
        found,
    )


def capture_batch(
    capture: Capture, recording: Recording | None, sensors: tuple[str, ...], fps: float, start: float | None
) -> Batch:
    """An entry's input: the capture's views, and the named sensors as :func:`align_imus` gives them."""
    orientation, acceleration = (torch.zeros(len(capture.joints), 0, *shape) for shape in ((3, 3), (3,)))
    if recording is not None and sensors:
        columns = [recording.sensors.index(name) for name in sensors]
        orientation, acceleration = (part[:, columns] for part in align_imus(capture, recording, fps, start))
    batch = Batch.of(orientation[None], acceleration[None], sensors)
    batch.views = replace(capture.views, fps=fps or ASSUMED_FPS)
    return batch


def align_imus(
    capture: Capture, recording: Recording, fps: float, start: float | None
) -> tuple[Tensor, Tensor]:
    """Orientations and accelerations at the capture's frames, in its axes. It starts at ``start`` seconds."""
    bones, frames = sensor_bones(recording.sensors), len(capture.joints)
    known = (capture.found & capture.found[:, PARENTS])[:, bones, None]
    camera_bones = normalize(bones_of(capture.joints)[:, bones], dim=-1) * known
    imu_bones = rotate(recording.orientation, normalize(torch.tensor(BONES.offsets)[bones], dim=-1))
    resampled = (
        (torch.arange(int((frames - 1) * FPS / fps) + 1) * fps / FPS).round().long().clamp(max=frames - 1)
    )
    lag = None if start is None else round(start * FPS)
    if lag is not None and not -len(resampled) < lag < len(imu_bones):
        raise UserError(
            f"cameras.imu_start={start}: the IMUs, {len(imu_bones) / FPS:.1f} s long, then miss the videos."
        )
    rotation, lag, error = register(camera_bones[resampled], imu_bones, lag)
    if not error <= MAX_DISAGREEMENT:
        raise UserError(
            f"The IMUs do not fit the cameras: their bones differ by {math.degrees(error):.0f} degrees. "
            "Check cameras.fps, cameras.imu_start, and which sensor the rig puts on which limb."
        )
    log.info(
        f"The videos start at {lag / FPS:.2f} s of the IMU recording; "
        f"bones agree to {math.degrees(error):.1f} degrees."
    )
    at = lag + torch.arange(frames, dtype=torch.float64) * FPS / fps
    before, after = (index.long().clamp(0, len(imu_bones) - 1) for index in (at.floor(), at.ceil()))
    orientation = rotation @ slerp(
        recording.orientation[before], recording.orientation[after], (at % 1).float()[:, None]
    )
    covered = (at > -1) & (at < len(imu_bones))
    # The change of velocity from one video frame to the next takes in all the readings between them.
    blurred = torch.from_numpy(gaussian_filter1d(recording.acceleration.numpy(), 0.4 * FPS / fps, axis=0))
    acceleration = rotate(rotation, blurred[before].lerp(blurred[after], (at % 1).float()[:, None, None]))
    if covered.all():
        return orientation, acceleration
    log.warning(
        f"The IMUs cover {int(covered.sum())} of {frames} frames; the rest are from the cameras alone."
    )
    return orientation.where(
        covered[:, None, None, None], to_global(inverse_kinematics(capture.joints), BONES)[:, bones]
    ), acceleration * covered[:, None, None]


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


def _metres_per_unit(joints: Tensor, found: Tensor, folder: Path, calibration: Path) -> float:
    """Metres per unit of the calibration, from the subject's limbs, which must have human proportions."""
    limbs = [
        row for row, name in enumerate(BONES.names) if name.endswith(("elbow", "wrist", "knee", "ankle"))
    ]
    lengths = bones_of(joints).norm(dim=-1).where(found & found[:, PARENTS], torch.nan).nanmedian(0).values
    scales = (lengths / torch.tensor(BONES.offsets).norm(dim=-1))[limbs]
    scale = scales.nanmedian().item()
    if math.isnan(scale) or ((scales / scale).log().abs() > math.log(1.6)).any():
        raise UserError(
            f"{folder}: the subject's limbs do not have human proportions. Check cameras.layout: body_25 and "
            "body_25b have the same number of keypoints, in another order."
        )
    for name, metres in UNITS.items():
        lowest = 0.3 if metres == 1 else 0.45  # or inches would pass for a child's centimetres
        if lowest < scale * metres < 1.6:
            if metres != 1:
                log.info(f"By the subject's size, {calibration.name} is in {name}. The output is in metres.")
            return metres
    raise UserError(
        f"{calibration}: the subject would be about {1.75 * scale:.3g} tall. Give translations in metres."
    )


def _check_size(detections: Tensor, size: Tensor, folder: Path) -> None:
    pixels = detections[detections[..., 2] > 0][:, :2]
    if len(pixels) and ((pixels > 1.05 * size).any(1).float().mean() > 0.2 or pixels.max() <= 1.5):
        raise UserError(
            f"{folder}: its keypoints reach {pixels[:, 0].max():.4g} x {pixels[:, 1].max():.4g}, "
            f"but the camera's size is {size[0]:g} x {size[1]:g}. "
            "Detect in pixels, on videos of the calibrated size."
        )


def _check_agreement(matches: Tensor, detections: Tensor, folders: list[Path], calibration: Path) -> None:
    """Refuse views that show people but hardly ever the subject: their calibration must be wrong."""
    has_person = (detections[..., 2] > 0).sum(-1).amax(-1) >= len(DETECTED)
    present = (matches >= 0).any(1, keepdim=True)
    if present.sum() < 0.05 * (has_person.sum(1) > 1).sum():
        present = torch.ones_like(present)  # the subject is only a spurious match
    possible, agreed = (has_person & present).sum(0), (has_person & (matches >= 0)).sum(0)
    misfits = [path.name for path, bad in zip(folders, agreed < 0.2 * possible, strict=True) if bad]
    if misfits:
        raise UserError(
            f"{folders[0].parent}: the people in {', '.join(misfits)} do not fit the other views. "
            f"Check that the folders are in the order of the cameras in {calibration.name}, "
            "and that no camera moved or is out of step. "
            "If a camera does not see the subject, take it out of both."
        )
