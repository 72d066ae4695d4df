"""Human3.6M (Ionescu et al., 2014), as prepared for learnable triangulation. It has no IMUs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from zoo.body.body import site_joints
from zoo.body.bones import BONES, LIMB_SENSORS, inverse_kinematics, sensor_bones
from zoo.body.kinematics import to_global, to_local
from zoo.body.skeleton import SKELETON
from zoo.data.sources.base import Take, root_path
from zoo.data.sources.multiview import MultiViewSource, MultiViewTake
from zoo.errors import UserError
from zoo.formats.camera.images import image_crops
from zoo.formats.motion.base import Motion
from zoo.formats.pickles import load_pickle
from zoo.sensors.camera.model import Cameras
from zoo.sensors.imu import FPS

LABELS = "human36m-multiview-labels-GTbboxes.npy"
JOINTS = (
    "right_ankle", "right_knee", "right_hip", "left_hip", "left_knee", "left_ankle", "pelvis", "spine",
    "neck", "head", "right_wrist", "right_elbow", "right_shoulder", "left_shoulder", "left_elbow",
    "left_wrist", "nose",
)  # fmt: skip
WORLD = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
"""From its axes, z up, to ours."""

SHIFTED = ("S9/Greeting-2", "S9/SittingDown-2", "S9/Waiting-1")
"""Their truth is displaced from the pictures, so the field leaves them out of absolute errors."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Labels:
    cameras: Cameras
    camera_names: list[str]
    joints: Tensor  # (T, 16, 3)
    present: Tensor
    frames: list[int]


class Human36M(MultiViewSource):
    """Each row of its labels becomes one pose. Rows may skip frames, and have no twist or acceleration."""

    expected = (
        f"extra/{LABELS} and, for images, processed/S1/..., as the project learnable-triangulation-pytorch "
        "prepares them. Register at vision.imar.ro/human3.6m, and point data.root at them."
    )
    sensors = LIMB_SENSORS
    real_imus = False
    fps = 1.0  # rows can be a second apart

    def __init__(self, root: str) -> None:
        super().__init__()
        self.root = root_path(root)

    def person(self, subject: str) -> str:
        return f"h36m/{subject.lower()}"

    def takes(self) -> list[Take]:
        return [
            Take(name, name.partition("/")[0], (self._path,), partial(self._read, name))
            for name in self._takes
        ]

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        """S9 and S11 are the test. The second trials of S8 are kept from training, for validation."""
        if shifted := [name for name, _ in takes if name in SHIFTED]:
            log.info(f"h36m: not tested on, since their truth is shifted: {', '.join(shifted)}.")
        splits = dict.fromkeys(shifted, "unused")
        for name, subject in takes:
            held_out = subject == "S8" and name.endswith("-2")
            splits.setdefault(name, "test" if subject in ("S9", "S11") else "val" if held_out else "train")
        return [splits[name] for name, _ in takes]

    def read_views(self, take: str, images: bool) -> MultiViewTake:
        labels = self._takes[take]
        return MultiViewTake(labels.cameras, labels.joints, labels.present, partial(self._crops, take))

    @cached_property
    def _path(self) -> Path:
        for path in (self.root / "extra" / LABELS, self.root / LABELS):
            if path.is_file():
                return path
        raise UserError(f"data.root={self.root} has no {LABELS}. Expected {self.expected}")

    @cached_property
    def _takes(self) -> dict[str, _Labels]:
        content, takes = load_pickle(self._path), {}
        try:
            table = content["table"]
            for subject, action in np.unique(
                np.stack([table["subject_idx"], table["action_idx"]], 1), axis=0
            ):
                rows = table[(table["subject_idx"] == subject) & (table["action_idx"] == action)]
                rows = rows[rows["frame_idx"].argsort()]
                cameras = Cameras.stack([_camera(one, self._path) for one in content["cameras"][subject]])
                joints = rows["keypoints"][:, [JOINTS.index(name) for name in BONES.names]] @ WORLD.T / 1000
                takes[f"{content['subject_names'][subject]}/{content['action_names'][action]}"] = _Labels(
                    cameras,
                    [str(content["camera_names"][view]) for view in range(len(cameras))],
                    torch.from_numpy(joints).float(),
                    torch.from_numpy(rows["bbox_by_camera_tlbr"].any(-1).reshape(len(rows), len(cameras))),
                    rows["frame_idx"].tolist(),
                )
        except UserError:
            raise
        except (KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
            raise UserError(
                f"{self._path}: not the expected labels ({error}). Prepare the file again."
            ) from error
        return takes

    def _read(self, take: str) -> list[Motion]:
        joints = self._takes[take].joints
        if not joints.isfinite().all():
            raise UserError(f"{self._path}: {take} has keypoints that are not finite.")
        bones = to_global(inverse_kinematics(joints), BONES)
        bone_of_joint = {
            0: 0,
            **dict(zip(site_joints(LIMB_SENSORS), sensor_bones(LIMB_SENSORS), strict=True)),
        }
        nearest = [
            next(bone_of_joint[j] for j in reversed(chain) if j in bone_of_joint) for chain in SKELETON.chains
        ]
        measured = {
            name: (bones[:, bone], torch.zeros(len(joints), 3))
            for name, bone in zip(LIMB_SENSORS, sensor_bones(LIMB_SENSORS), strict=True)
        }
        return [Motion(to_local(bones[:, nearest]), joints[:, 0], FPS, measured)]

    def _crops(self, take: str, view: int, numbers: Sequence[int], crops: Tensor, size: int) -> Tensor:
        labels = self._takes[take]
        folder = self.root / "processed" / take / "imageSequence" / labels.camera_names[view]
        if not folder.is_relative_to(self.root) or ".." in folder.relative_to(self.root).parts:
            raise UserError(f"{self._path}: the name {take!r} or a camera's leads out of data.root.")
        return image_crops([folder / f"img_{labels.frames[row] + 1:06d}.jpg" for row in numbers], crops, size)


def _camera(row: np.void, where: Path) -> Cameras:
    camera = Cameras.of(row["R"] @ WORLD.T, row["t"] / 1000, row["K"], [1000, 1000], row["dist"].flatten())
    camera.check(where)
    return camera
