"""A tiny source whose frames tell where they came from, and a short way to a datamodule."""

from functools import partial

import torch

from zoo.body.body import Body
from zoo.body.rotations import about
from zoo.data.augment import Augment
from zoo.data.batch import Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.base import Source, Take
from zoo.errors import UserError
from zoo.formats.motion.base import Motion


class Counting(Source):
    """``SUBJECT_N.txt`` holds a frame count. In frame t, the pelvis is at (1 + t / 100, 0, t^2 / 3600)."""

    expected = "text files."

    def __init__(self, root, lengths=None, scale=1):
        self.root, self.scale, self.reads = root, scale, 0
        root.mkdir(exist_ok=True)
        for name, frames in (lengths or {}).items():
            (root / f"{name}.txt").write_text(str(frames))

    def takes(self):
        paths = sorted(self.root.glob("*.txt"))
        return [
            Take(path.stem, path.stem.partition("_")[0], (path,), partial(self.read, path)) for path in paths
        ]

    def split(self, takes):
        return [subject if subject in ("val", "test") else "train" for _, subject in takes]

    def settings(self):
        return self.scale

    def read(self, path):
        self.reads += 1
        if not path.read_text().isdigit():
            raise UserError(f"{path}: not a number.")
        time = torch.arange(int(path.read_text())).float()
        rotations = torch.eye(3).repeat(len(time), 24, 1, 1)
        rotations[:, 18] = about("y", -time / 100)  # the left elbow bends
        return [
            Motion(rotations, torch.stack([1 + time / 100, 0 * time, time**2 / 3600], -1) * self.scale, 60)
        ]


def module(sources, needs=None, augment=None, **more):
    settings = {"train": dict.fromkeys(sources), "test": list(sources)[:1], **more}
    return PoseDataModule(
        sources, needs=needs or Needs(), body=Body(), augment=augment or Augment(mirror=False), **settings
    )
