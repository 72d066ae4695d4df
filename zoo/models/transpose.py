"""TransPose's pose branch. Yi, Zhou and Xu, 2021."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from zoo.body.rotations import from_6d, to_6d
from zoo.body.skeleton import CORE, SKELETON
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.errors import check_choice, check_number, check_numbers
from zoo.nn.losses import ERRORS, error
from zoo.nn.recurrent import BiLSTM
from zoo.sensors.imu.alignment import align_keeping_root

LEAVES = SKELETON.index("left_ankle", "right_ankle", "neck", "left_wrist", "right_wrist")
_IMU, _LEAVES, _JOINTS = 72, 3 * len(LEAVES), 3 * (len(SKELETON) - 1)


class TransPose(Entry):
    """Three stages: leaf positions, all positions, 6D rotations. Each trains on noisy true inputs."""

    def __init__(
        self,
        hidden: Sequence[int] = (256, 64, 128),
        dropout: float = 0.2,
        position_noise: Sequence[float] = (0.04, 0.025),
        error: str = "squared",
    ) -> None:
        super().__init__()
        check_numbers("model.hidden", hidden, 3, 1, 4096, whole=True)
        check_number("model.dropout", dropout, 0, 0.95)
        check_numbers("model.position_noise", position_noise, 2, 0, 1)
        check_choice("model.error", error, ERRORS)
        self.position_noise, self.error = position_noise, error
        self.leaves = BiLSTM(_IMU, hidden[0], _LEAVES, dropout)
        self.joints = BiLSTM(_LEAVES + _IMU, hidden[1], _JOINTS, dropout)
        self.rotations = BiLSTM(_JOINTS + _IMU, hidden[2], 6 * len(CORE), dropout)

    def forward(self, batch: Batch) -> Pose:
        imu = _aligned(batch)
        values = self.leaves(imu, batch.lengths)
        for stage in (self.joints, self.rotations):
            values = stage(torch.cat([values, imu], dim=-1), batch.lengths)
        return self.pose(from_6d(values.unflatten(-1, (-1, 6))), batch)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        imu, terms = _aligned(batch), {}
        targets = {
            "leaves": batch.joints[:, :, LEAVES],
            "joints": batch.joints[:, :, 1:],
            "rotations": to_6d(batch.core),
        }
        noisy = (
            t + torch.randn_like(t) * n for t, n in zip(targets.values(), self.position_noise, strict=False)
        )
        inputs = [imu, *(torch.cat([positions.flatten(-2), imu], dim=-1) for positions in noisy)]
        for (name, target), values in zip(targets.items(), inputs, strict=True):
            output = getattr(self, name)(values, batch.lengths).view_as(target)
            terms[name] = batch.mean(error(output, target, self.error).sum(-1))
        return terms

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        return [list(stage.parameters()) for stage in (self.leaves, self.joints, self.rotations)]


def _aligned(batch: Batch) -> Tensor:
    """(B, T, 72): the six accelerations, then the six orientations."""
    features = align_keeping_root(batch.orientation, batch.acceleration, scale=30)
    return torch.cat([features[..., :3].flatten(-2), features[..., 3:].flatten(-2)], dim=-1)
