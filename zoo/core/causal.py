"""The base of entries that carry a state from frame to frame."""

from collections.abc import Sequence

import torch
from torch import Tensor

from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.inference.readings import Inputs
from zoo.inference.stream import State, StateStream, Stream
from zoo.inference.windows import LONGEST


class CausalEntry(Entry):
    """Writes ``initial_state`` and ``advance`` in place of ``forward``. Offline and online are the same."""

    delay = 0
    """The frames of look-ahead."""

    def initial_state(self, count: int) -> State:
        """The state before the first frame of ``count`` sequences."""
        raise NotImplementedError

    def advance(self, orientation: Tensor, acceleration: Tensor, state: State) -> tuple[Pose, State]:
        """From the next (B, T, ...) readings: the poses ``delay`` frames before each, and the state.

        Streaming and export trace it, so it may not branch on values. An entry that takes any layout gets
        readings of all 15 sites, in which those of an absent or silent sensor are zero.
        """
        raise NotImplementedError

    def extended(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The readings for ``advance``, with each sequence's last frame repeated for the look-ahead."""
        batch = batch.at_all_sites() if self.needs.any_layout else batch
        frames = torch.arange(batch.acceleration.shape[1] + self.delay, device=batch.acceleration.device)
        rows = torch.arange(len(batch.lengths), device=frames.device)[:, None]
        index = rows, frames.minimum(frames.new_tensor(batch.lengths)[:, None] - 1)
        return batch.orientation[index], batch.acceleration[index]

    def forward(self, batch: Batch) -> Pose:
        state, poses = self.initial_state(len(batch.lengths)), []
        for readings in zip(*(part.split(LONGEST, dim=1) for part in self.extended(batch)), strict=True):
            pose, state = self.advance(*readings, state)  # type: ignore[call-arg]
            poses.append(pose)
        return Pose.cat(poses, dim=1)[:, self.delay :]

    def infer(self, batch: Batch, mode: str = "offline") -> Pose:
        return self(batch)

    def stream(self, *, sensors: str | Sequence[str] | None = None, height: float | None = None) -> Stream:
        inputs = Inputs.of(self.name, self.needs, sensors, height).for_advance()
        start = self.eval().initial_state(1)
        return StateStream(self.advance, self, start, inputs, self.delay, self.body.offsets)
