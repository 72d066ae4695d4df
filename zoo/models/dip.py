"""Deep Inertial Poser. Huang et al., 2018, as retrained for the A3GC paper: with a squared error."""

import torch
from einops import rearrange
from torch import Tensor

from zoo.body.kinematics import core_of
from zoo.body.rotations import nearest_rotation
from zoo.body.skeleton import CORE, SKELETON
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_choice, check_number
from zoo.nn.losses import ERRORS, error
from zoo.nn.recurrent import LSTMBlock
from zoo.nn.standardise import Standardise
from zoo.sensors.imu.alignment import align_to_root

_INPUTS = 60


class DIP(Entry):
    def __init__(
        self, hidden: int = 512, targets: str = "local", dropout: float = 0.2, error: str = "squared"
    ) -> None:
        super().__init__()
        check_number("model.hidden", hidden, 1, 4096, whole=True)
        check_choice("model.targets", targets, ("local", "global"))
        check_number("model.dropout", dropout, 0, 0.95)
        check_choice("model.error", error, ERRORS)
        self.local, self.error = targets == "local", error
        self.standardise = Standardise(_INPUTS)
        self.network = LSTMBlock(_INPUTS, hidden, len(CORE) * 9, bidirectional=True, input_dropout=dropout)

    def prepare(self, data: PoseDataModule) -> None:
        self.standardise.fit(_aligned(batch) for batch in data.training_sequences())

    def forward(self, batch: Batch) -> Pose:
        rotations = nearest_rotation(rearrange(self._matrices(batch), "... (i j) -> ... i j", i=3))
        if self.local:
            local = torch.eye(3).to(rotations).repeat(*rotations.shape[:2], len(SKELETON), 1, 1)
            local[:, :, CORE] = rotations
            rotations = core_of(local)
        return self.pose(rotations, batch)

    def loss(self, batch: Batch) -> Tensor:
        assert batch.rotations is not None
        target = batch.rotations[:, :, CORE] if self.local else batch.core
        return batch.mean(error(self._matrices(batch), target.flatten(-2), self.error).sum(-1))

    def _matrices(self, batch: Batch) -> Tensor:
        output = self.network(self.standardise(_aligned(batch)), batch.lengths)
        return rearrange(output, "b t (joint entry) -> b t joint entry", entry=9)


def _aligned(batch: Batch) -> Tensor:
    return align_to_root(batch.orientation, batch.acceleration, scale=30).flatten(-2)
