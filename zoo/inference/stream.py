"""A frame at a time. The poses equal those of online evaluation."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from numpy import ndarray
from torch import Tensor, nn

from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.inference.readings import Inputs
from zoo.inference.traced import traced
from zoo.inference.windows import InWindow, displacement

State = tuple[Tensor, ...]


class Stream(ABC):
    """Call it with each frame's readings; it returns the pose of ``delay`` frames ago."""

    def __init__(self, inputs: Inputs, delay: int) -> None:
        self.delay = delay
        self._inputs, self._frames = inputs, 0
        self._last: tuple[ndarray, ndarray] | None = None

    def __call__(self, orientation: Any, acceleration: Any) -> Pose | None:
        """Take (sensors, 3, 3) and (sensors, 3) readings. The first ``delay`` calls return None."""
        self._last = self._inputs.checked_arrays(orientation, acceleration, timed=False)
        return self._take(*self._last)

    def finish(self) -> list[Pose]:
        """The poses still owed at the end of a recording. The next call starts a new recording."""
        poses = [] if self._last is None else [self._take(*self._last) for _ in range(self.delay)]
        self._frames, self._last = 0, None
        return [pose for pose in poses if pose is not None]

    def _take(self, orientation: ndarray, acceleration: ndarray) -> Pose | None:
        pose = self._estimate(orientation, acceleration, first=self._frames == 0)
        self._frames += 1
        return pose if self._frames > self.delay else None

    @abstractmethod
    def _estimate(self, orientation: ndarray, acceleration: ndarray, first: bool) -> Pose:
        """The subject's pose, from checked readings of the sensors given."""


class TorchStream(Stream):
    """Runs an entry on the device and in the precision of ``like``."""

    def __init__(self, inputs: Inputs, delay: int, like: Tensor) -> None:
        super().__init__(inputs, delay)
        self._like, self._device = like, like.device.type

    def _estimate(self, orientation: ndarray, acceleration: ndarray, first: bool) -> Pose:
        with torch.inference_mode(), self._full_precision():
            readings = self._inputs.for_entry(torch.from_numpy(orientation), torch.from_numpy(acceleration))
            pose = self._advance(readings[0].to(self._like), readings[1].to(self._like), first)
            pose = self._inputs.for_subject(pose)
        return pose.map(Tensor.clone)  # ordinary tensors again

    def _full_precision(self) -> AbstractContextManager[Any]:
        """As in ``estimate``, whatever the caller's own networks run in."""
        mixed = torch.is_autocast_enabled(self._device)
        return torch.autocast(self._device, enabled=False) if mixed else nullcontext()

    @abstractmethod
    def _advance(self, orientation: Tensor, acceleration: Tensor, first: bool) -> Pose: ...


class WindowStream(TorchStream):
    """Runs the whole window again for each frame."""

    def __init__(self, in_window: InWindow, inputs: Inputs, like: Tensor, past: int, future: int) -> None:
        super().__init__(inputs, future, like)
        self._in_window, self._past = in_window, past
        self._window: deque[tuple[Tensor, Tensor]] = deque(maxlen=past + 1 + future)

    def _advance(self, orientation: Tensor, acceleration: Tensor, first: bool) -> Pose:
        self._window.extend([(orientation, acceleration)] * (self._past + 1 + self.delay if first else 1))
        orientation, acceleration = (torch.stack(part)[None] for part in zip(*self._window, strict=True))
        pose, paths = self._in_window(Batch.of(orientation, acceleration, self._inputs.taken))
        if paths is None:
            return pose[0]
        step = displacement(paths, self._past)
        self._place: Tensor = paths[:, 0] if self._frames <= self.delay else self._place + step
        return pose.moved_to(self._place)[0]


class StateStream(TorchStream):
    """Carries a causal entry's state from frame to frame."""

    def __init__(
        self,
        advance: Callable[[Tensor, Tensor, State], tuple[Pose, State]],
        owner: nn.Module,
        start: State,
        inputs: Inputs,
        delay: int,
        like: Tensor,
    ) -> None:
        super().__init__(inputs, delay, like)

        def step(orientation: Tensor, acceleration: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
            pose, state = advance(orientation[None, None], acceleration[None, None], state)
            pose = pose[0, 0]
            return (
                *state,
                pose.rotations,
                pose.joints,
                *(() if pose.translation is None else [pose.translation]),
            )

        count = len(inputs.taken)
        example = torch.eye(3).to(like).repeat(count, 1, 1), like.new_zeros(count, 3), *start
        with self._full_precision():
            self._step, self._start, self._state = traced(step, owner, example), start, start

    def _advance(self, orientation: Tensor, acceleration: Tensor, first: bool) -> Pose:
        results = self._step(orientation, acceleration, *(self._start if first else self._state))
        self._state, (rotations, joints, *path) = results[: len(self._start)], results[len(self._start) :]
        return Pose(rotations=rotations, joints=joints, translation=path[0] if path else None)
