"""TotalCapture as its authors publish it: real IMUs, calibrated video, and optical truth."""

import re
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path

import torch
from torch import Tensor

from zoo.data.sources.base import Take, find_files, root_path
from zoo.data.sources.multiview import MultiViewSource, MultiViewTake
from zoo.errors import UserError, check_choice, check_number
from zoo.formats.camera.images import video_crops, video_length
from zoo.formats.datasets.totalcapture import read_cameras, read_joints, read_take
from zoo.formats.motion.base import Motion

SUBJECTS = ("s1", "s2", "s3", "s4", "s5")
TRAINED = SUBJECTS[:3]
TEST_TAKES = ("walking2", "acting3", "freestyle3")
VALIDATION = ("s1_freestyle2", "s2_acting2", "s3_walking3")
"""Taken out of the training takes: the published protocols have no validation split."""

_PARTS = ("gt_skel_gbl_pos.txt", "gt_skel_gbl_ori.txt", ".sensors", "calib_imu_ref.txt", "calib_imu_bone.txt")
_SUBJECT = re.compile(r"(?<![a-z0-9])s[1-5](?![a-z0-9])")
_ACTION = re.compile(r"(?:acting|freestyle|rom|running|walking)\d")


class TotalCaptureRaw(MultiViewSource):
    expected = (
        "TotalCapture's own files, such as S1/acting1/gt_skel_gbl_pos.txt, s1_acting1_Xsens.sensors and "
        "calibration.cal. Register at cvssp.org/data/totalcapture, and point data.root at them."
    )
    test_step = 8

    def __init__(
        self, root: str, cameras: Sequence[int] = (1, 3, 5, 7), subjects: Sequence[str] = SUBJECTS
    ) -> None:
        for key, values in (("cameras", cameras), ("subjects", subjects)):
            if not isinstance(values, list | tuple):
                raise UserError(f"data.{key}={values} must be a list in brackets.")
        for camera in cameras:
            check_number("data.cameras", camera, 1, 8, whole=True)
        for subject in subjects:
            check_choice("data.subjects", subject, SUBJECTS)
        if len(set(cameras)) < 2:
            raise UserError("data.cameras must name at least two cameras, as [1,3,5,7].")
        super().__init__()
        self.root, self.cameras, self.subjects = root_path(root), sorted(set(cameras)), subjects
        self.seen_subjects = tuple(subject for subject in TRAINED if subject in subjects)

    def person(self, subject: str) -> str:
        return f"totalcapture/{subject}"

    def takes(self) -> list[Take]:
        names = sorted(name for name in self._files if name[:2] in self.subjects)
        found = {name: [self._find(name, part) for part in _PARTS] for name in names}
        return [
            Take(name, name[:2], tuple(filter(None, files)), partial(self._read, name))
            for name, files in found.items()
        ]

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        return [
            "test" if subject not in TRAINED else "val" if name in VALIDATION else "train"
            for name, subject in takes
        ]

    def camera_split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        """FusePose, Section IV-A: three performances of all five subjects are the test."""
        return [
            "test" if name.endswith(TEST_TAKES) else "unused" if split == "test" else split
            for (name, _), split in zip(takes, self.split(takes), strict=True)
        ]

    def read_views(self, take: str, images: bool) -> MultiViewTake:
        path = self._get("", "calibration.cal")
        cameras, joints = read_cameras(path), read_joints(self._get(take, _PARTS[0]))
        if len(cameras) < self.cameras[-1]:
            raise UserError(
                f"{path} has {len(cameras)} cameras, but data.cameras names number {self.cameras[-1]}."
            )
        videos = [self._get(take, f"cam{number}.mp4") for number in self.cameras if images]
        lengths = [video_length(video) for video in videos] or [len(joints)] * len(self.cameras)
        present = torch.arange(len(joints))[:, None] < torch.tensor(lengths)
        return MultiViewTake(
            cameras[[number - 1 for number in self.cameras]], joints, present, partial(_crops, videos)
        )

    @cached_property
    def _files(self) -> dict[str, list[Path]]:
        """By take, as ``s1_acting1``; the rest under "". The archives differ in folders and letter case."""
        files: dict[str, list[Path]] = {}
        for path in find_files(self.root, {".txt", ".sensors", ".cal", ".mp4"}, self.expected):
            text = f"{self.root.name}/{path.relative_to(self.root)}".lower()
            subjects, actions = _SUBJECT.findall(text), _ACTION.findall(text)
            known = subjects and actions and path.suffix.lower() != ".cal"
            files.setdefault(f"{subjects[-1]}_{actions[-1]}" if known else "", []).append(path)
        return files

    def _find(self, take: str, ending: str) -> Path | None:
        return next((path for path in self._files.get(take, ()) if path.name.lower().endswith(ending)), None)

    def _get(self, take: str, ending: str) -> Path:
        path = self._find(take, ending)
        if path is None:
            whose = f" for {take}" if take else ""
            raise UserError(
                f"{self.root} has no file *{ending}{whose}. Unpack that part of TotalCapture there too."
            )
        return path

    def _read(self, take: str) -> list[Motion]:
        return [read_take(*(self._get(take, part) for part in _PARTS))]


def _crops(videos: Sequence[Path], view: int, numbers: Sequence[int], crops: Tensor, size: int) -> Tensor:
    return video_crops(videos[view], numbers, crops, size)
