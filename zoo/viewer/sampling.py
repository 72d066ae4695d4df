"""What is kept of a test set while it is scored: some clips, and the best and worst moments."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from zoo.body.bones import BONES
from zoo.body.kinematics import core_of, from_core, positions
from zoo.body.skeleton import SKELETON
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.data.windows import Window
from zoo.metrics.protocols import PROTOCOLS
from zoo.sensors.imu import FPS
from zoo.viewer.posing import as_array, body_track, floor_offset, joints_track
from zoo.viewer.scene import Excerpt, evenly

CLIPS, SECONDS = 10, 20
"""The clips kept of each test set, evenly spaced in the order of names, and the seconds from their middle."""

MOMENTS, MIN_GAP = 5, 300
"""The number of best and of worst frames, and their least distance in a clip, as for A3GC and AAGC."""

_CONTEXT_SECONDS = 2  # kept on each side of a moment
_FRAMES_AT_ONCE = 8192


class Moment(NamedTuple):
    error: float  # metres, the mean over the scored joints
    excerpt: Excerpt  # with this moment as its focus


@dataclass
class Sample:
    """Which clips it keeps depends on the data alone, so that runs can be put side by side."""

    windows: dict[str, Window]  # the set's clips by name, as they are scored
    joints: tuple[str, ...] = ()
    scored: tuple[str, ...] = ()
    excerpts: list[Excerpt] = field(default_factory=list)
    best: list[Moment] = field(default_factory=list)
    worst: list[Moment] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._chosen = set(evenly(sorted(self.windows), CLIPS))

    def add(self, model: Entry, pose: Pose, batch: Batch) -> None:
        self.joints = BONES.names if pose.joints.shape[-2] == len(BONES) else SKELETON.names
        self.scored = PROTOCOLS[model.protocol].joints if model.protocol in PROTOCOLS else self.joints
        scored = [self.joints.index(name) for name in self.scored]
        for row, (name, length) in enumerate(zip(batch.names, batch.lengths, strict=True)):
            clip = _ScoredClip(model, pose[row, :length], batch, row, FPS / self.windows[name].step)
            errors = clip.distances()[:, scored].mean(1).cpu().numpy()
            if name in self._chosen:
                frames = round(SECONDS * clip.fps)
                self.excerpts.append(clip.excerpt(max(0, length - frames) // 2, frames))
            for sign, kept in ((1, self.best), (-1, self.worst)):
                for frame in lowest(sign * errors, MOMENTS, -(-MIN_GAP // self.windows[name].step)):
                    if len(kept) < MOMENTS or sign * errors[frame] <= sign * kept[-1].error:
                        kept[:] = _top([*kept, Moment(float(errors[frame]), clip.around(frame))], sign)

    def merge(self, samples: Sequence["Sample"]) -> None:
        """Combine the samples of all processes into this one."""
        self.excerpts = sorted((e for sample in samples for e in sample.excerpts), key=lambda e: e.name)
        self.best = _top([moment for sample in samples for moment in sample.best], 1)
        self.worst = _top([moment for sample in samples for moment in sample.worst], -1)


def lowest(values: np.ndarray, count: int, min_gap: int) -> list[int]:
    """The indices of up to ``count`` lowest finite values, each at least ``min_gap`` from those before it."""
    remaining, found = np.where(np.isfinite(values), values, np.inf), []
    for _ in range(count):
        index = int(remaining.argmin())
        if remaining[index] == np.inf:
            break
        found.append(index)
        remaining[max(0, index - min_gap + 1) : index + min_gap] = np.inf
    return found


def _top(moments: Sequence[Moment], sign: int) -> list[Moment]:
    return sorted(moments, key=lambda moment: (sign * moment.error, moment.excerpt.name))[:MOMENTS]


@dataclass
class _ScoredClip:
    """One sequence, posed as it is scored: the distances between the figures are the errors."""

    model: Entry
    pose: Pose
    batch: Batch
    row: int
    fps: float

    def distances(self) -> Tensor:
        """(T, joints) in metres."""
        parts = []
        for first in range(0, len(self.pose.joints), _FRAMES_AT_ONCE):
            pair = self._pair(slice(first, min(first + _FRAMES_AT_ONCE, len(self.pose.joints))))
            joints = pair if self._in_world else positions(pair, self.model.body.offsets.to(pair))
            parts.append((joints[0] - joints[1]).norm(dim=-1))
        return torch.cat(parts)

    def around(self, frame: int) -> Excerpt:
        context = round(_CONTEXT_SECONDS * self.fps)
        before = min(frame, context)
        return replace(self.excerpt(frame - before, before + context + 1, step=1), focus=before)

    def excerpt(self, first: int, frames: int, step: int | None = None) -> Excerpt:
        """By default at 30 frames a second."""
        step = step or max(1, int(self.fps / 30))
        part = slice(first, min(first + frames, len(self.pose.joints)), step)
        batch, row, sensors = self.batch, self.row, self.model.needs.sensors
        assert batch.rotations is not None and batch.translation is not None
        assert batch.has_translation is not None
        if self._in_world:
            estimate, truth = (joints_track(joints, sensors) for joints in self._pair(part))
        else:
            worlds = batch.rotations[row, part, :1] @ self._pair(part)
            offsets, path = self.model.body.offsets.to(worlds), batch.translation[row, part, None]
            estimate, truth = (body_track(world, offsets, sensors) + path for world in worlds)
        up = floor_offset(truth, bool(batch.has_translation[row]))
        return Excerpt(
            name=batch.names[row],
            start=first / self.fps,
            fps=self.fps / step,
            truth=as_array(truth + up),
            figures=(as_array(estimate + up),),
        )

    @property
    def _in_world(self) -> bool:
        return self.pose.joints.shape[-2] == len(BONES)

    def _pair(self, part: slice) -> Tensor:
        """Estimate and truth: world joints, or else straightened global rotations in the pelvis's frame."""
        truth = self.batch.world_joints if self._in_world else self.batch.rotations
        assert truth is not None, "this batch has no truth"
        estimate = self.pose.joints if self._in_world else self.pose.rotations
        pair = torch.stack([estimate[part].to(truth), truth[self.row, part]])
        return pair if self._in_world else from_core(core_of(pair))
