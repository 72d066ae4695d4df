"""DynaIP: three parts of the body, each with a network for velocities and one for rotations.

Zhang, Xia, Chu, Yang, Wu and Pei, "Dynamic Inertial Poser", CVPR 2024.
"""

from collections.abc import Sequence
from functools import partial

import roma
import torch
from torch import Tensor, nn

import zoo

SENSORS = zoo.Needs().sensors
PARTS = {  # a part's sensors, the joints whose velocities it estimates, and those whose rotations it does
    "arms": (
        ("pelvis", "left_forearm", "right_forearm"),
        ("left_wrist", "right_wrist"),
        ("left_collar", "right_collar", "left_shoulder", "right_shoulder"),
    ),
    "legs": (
        ("pelvis", "left_shin", "right_shin", "head"),
        ("pelvis", "left_ankle", "right_ankle", "head"),
        ("left_hip", "right_hip"),
    ),
    "trunk": (("pelvis", "head"), ("pelvis", "head"), ("spine1", "spine2", "spine3", "neck")),
}
_MOVING = zoo.joint_index(*(name for _, names, _ in PARTS.values() for name in names))
_ESTIMATED = zoo.joint_index(*(name for _, _, names in PARTS.values() for name in names), core=True)
_MEASURED = zoo.joint_index("left_elbow", "right_elbow", "left_knee", "right_knee", "head", core=True)
_CORE_ORDER = [(_ESTIMATED + _MEASURED).index(joint) for joint in range(15)]
_FEET = zoo.joint_index("left_foot", "right_foot")
_CONTEXT = 6
_POWERS = {"squared": 2, "distance": 1}

State = tuple[Tensor, ...]


class Part(nn.Module):
    """Velocities from the part's own sensors, and then rotations from those, the sensors and the context."""

    def __init__(
        self,
        sensors: Sequence[str],
        moving: Sequence[str],
        turning: Sequence[str],
        hidden: int,
        dropout: float,
    ) -> None:
        super().__init__()
        self.sensors = [SENSORS.index(name) for name in sensors]
        self.moving, self.turning = zoo.joint_index(*moving), zoo.joint_index(*turning, core=True)
        block = partial(zoo.LSTMBlock, dropout=dropout, initialised=True)
        self.velocities = block(12 * len(sensors), hidden, 3 * len(moving))
        self.rotations = block(12 * len(sensors) + _CONTEXT + 3 * len(moving), hidden, 6 * len(turning))

    def initial_state(self, velocities: Tensor, core: Tensor) -> Tensor:
        """From the first frame's (B, 24, 3) velocities and (B, 15, 3, 3) rotations."""
        first = self.velocities.initial_state(len(core), velocities[:, self.moving].flatten(1))
        second = self.rotations.initial_state(len(core), core[:, self.turning, :, :2].flatten(1))
        return torch.stack([first, second])

    def forward(self, imu: Tensor, context: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        own = imu[:, :, self.sensors].flatten(2)
        velocities, first = self.velocities.advance(own, state[0])
        columns, second = self.rotations.advance(torch.cat([own, context, velocities], dim=-1), state[1])
        return velocities.unflatten(-1, (-1, 3)), columns.unflatten(-1, (-1, 6)), torch.stack([first, second])


class DynaIP(zoo.CausalEntry):
    """The parts know of each other only through six values of context, and the measured bones are copied.

    Each block makes its first state from its first output. That is the truth in the share ``true_start`` of
    the training windows, and everywhere else that of a body standing still.
    """

    standing: Tensor

    def __init__(
        self,
        hidden: int = 200,
        context_hidden: int = 36,
        dropout: float = 0.2,
        error: str = "squared",
        true_start: float = 1.0,
        cosine_halves: int = 2,
    ) -> None:
        super().__init__()
        zoo.check_number("model.hidden", hidden, 1, 4096, whole=True)
        zoo.check_number("model.context_hidden", context_hidden, 1, 4096, whole=True)
        zoo.check_number("model.dropout", dropout, 0, 0.95)
        zoo.check_choice("model.error", error, _POWERS)
        zoo.check_number("model.true_start", true_start, 0, 1)
        zoo.check_number("model.cosine_halves", cosine_halves, 1, 100, whole=True)
        self.power, self.true_start, self.cosine_halves = _POWERS[error], true_start, cosine_halves
        self.context = zoo.LSTMBlock(12 * len(SENSORS), context_hidden, _CONTEXT, layers=1, dropout=dropout)
        self.arms, self.legs, self.trunk = (Part(*part, hidden, dropout) for part in PARTS.values())
        self.register_buffer("standing", zoo.Batch.standing().core[0])

    def initial_state(self, count: int) -> State:
        return self._state_from(
            self.standing.new_zeros(count, 24, 3), self.standing.expand(count, -1, -1, -1)
        )

    def advance(self, orientation: Tensor, acceleration: Tensor, state: State) -> tuple[zoo.Pose, State]:
        readings = zoo.Batch.of(orientation, acceleration)
        imu = readings.root_aligned()
        _, columns, state = self._run(imu, state)
        estimated = roma.special_gramschmidt(columns.to(imu).unflatten(-1, (3, 2)), epsilon=1e-12)
        measured = imu[:, :, :-1, 3:].unflatten(-1, (3, 3))
        return self.pose(torch.cat([estimated, measured], dim=2)[:, :, _CORE_ORDER], readings), state

    def loss(self, batch: zoo.Batch) -> dict[str, Tensor]:
        """End to end: the rotation networks read the estimated velocities."""
        true_velocities = pseudo_velocities(batch)
        told = torch.rand(len(batch.lengths), 1, 1, device=self.device) < self.true_start
        first = true_velocities[:, 0] * told, batch.core[:, 0].where(told[..., None], self.standing)
        velocities, columns, _ = self._run(batch.root_aligned(), self._state_from(*first))

        def error(output: Tensor, target: Tensor) -> Tensor:
            """With ``error=squared``, the mean squared error of the values."""
            return batch.mean((output - target).norm(dim=-1) ** self.power) / target.shape[-1]

        return {
            "velocities": error(velocities, true_velocities[:, :, _MOVING]),
            "rotations": error(columns, batch.core[:, :, _ESTIMATED, :, :2].flatten(-2)),
        }

    def rate(self, step: int, group: int) -> float:
        """As published, the cosine reaches zero halfway and rises again."""
        return super().rate(step * self.cosine_halves, group)

    def _state_from(self, velocities: Tensor, core: Tensor) -> State:
        parts = (part.initial_state(velocities, core) for part in (self.arms, self.legs, self.trunk))
        return self.context.initial_state(len(core)), *parts

    def _run(self, imu: Tensor, state: State) -> tuple[Tensor, Tensor, State]:
        """All parts' velocities (B, T, 8, 3) and 6D rotations (B, T, 10, 6), and the next state."""
        context, after = self.context.advance(imu.flatten(2), state[0])
        parts = zip((self.arms, self.legs, self.trunk), state[1:], strict=True)
        velocities, columns, states = zip(*(part(imu, context, own) for part, own in parts), strict=True)
        return torch.cat(velocities, dim=2), torch.cat(columns, dim=2), (after, *states)


def pseudo_velocities(batch: zoo.Batch) -> Tensor:
    """(B, T, 24, 3) in the pelvis's frame and m/s: each joint's less the pelvis's, and the pelvis's upwards.

    Where a data set has no translation, the lower foot is taken to stay on the floor.
    """
    assert batch.rotations is not None and batch.has_translation is not None
    root, relative = batch.rotations[:, :, 0], batch.velocities - batch.velocities[:, :, :1]
    heights = (root[:, :, 1:2] * batch.joints[:, :, _FEET]).sum(-1)
    lower_foot = relative[:, :, _FEET, 1].take_along_dim(heights.argmin(-1, keepdim=True), dim=-1)
    relative[:, :, 0, 1] = batch.velocities[:, :, 0, 1].where(
        batch.has_translation[:, None], -lower_foot[..., 0]
    )
    return (relative @ root).to(root)
