"""Deep Inertial Poser. Huang et al., 2018, as retrained for the A3GC paper: with a squared error."""

from collections.abc import Sequence

import torch
from einops import rearrange
from torch import Tensor

from zoo.body.kinematics import core_of
from zoo.body.rotations import nearest_rotation
from zoo.body.skeleton import CORE, SKELETON
from zoo.core.entry import Entry
from zoo.core.reference_sensor import ReferenceSensor
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_choice, check_number
from zoo.nn.losses import ERRORS, error
from zoo.nn.recurrent import LSTMBlock
from zoo.nn.standardise import Standardise
from zoo.sensors.imu.alignment import align_to_root, heading_free
from zoo.sensors.layout import SENSORS, as_layout


class DIP(Entry):
    def __init__(
        self,
        hidden: int = 512,
        targets: str = "local",
        dropout: float = 0.2,
        error: str = "squared",
        sensors: str | Sequence[str] = SENSORS,
    ) -> None:
        super().__init__()
        check_number("model.hidden", hidden, 1, 4096, whole=True)
        check_choice("model.targets", targets, ("local", "global"))
        check_number("model.dropout", dropout, 0, 0.95)
        check_choice("model.error", error, ERRORS)
        self.local, self.error = targets == "local", error
        self.needs = Needs(sensors=as_layout(sensors, "model.sensors"))
        self.reference = ReferenceSensor(self.needs.sensors)
        self.as_published = set(self.needs.sensors) == set(SENSORS)
        inputs, outputs = (
            12 * len(self.needs.sensors) - (12 if self.as_published else 6),
            self.reference.rotations * 9,
        )
        self.standardise = Standardise(inputs)
        self.network = LSTMBlock(inputs, hidden, outputs, bidirectional=True, input_dropout=dropout)

    def prepare(self, data: PoseDataModule) -> None:
        self.standardise.fit(self._aligned(batch) for batch in data.training_sequences())

    def forward(self, batch: Batch) -> Pose:
        return self._pose(self._matrices(batch), batch)

    def at(self, batch: Batch, index: int) -> Pose:
        frame = Batch.of(batch.orientation[:, index, None], batch.acceleration[:, index, None], batch.sensors)
        return self._pose(self._matrices(batch)[:, index, None], frame)[:, 0]

    def loss(self, batch: Batch) -> Tensor:
        assert batch.rotations is not None
        target = self.reference.targets(batch.rotations[:, :, CORE] if self.local else batch.core, batch)
        return batch.mean(error(self._matrices(batch), target.flatten(-2), self.error).sum(-1))

    def _pose(self, matrices: Tensor, batch: Batch) -> Pose:
        estimated = nearest_rotation(rearrange(matrices, "... (i j) -> ... i j", i=3))
        rotations, root = self.reference.core_and_root(estimated, batch)
        if self.local:
            local = torch.eye(3).to(rotations).repeat(*rotations.shape[:2], len(SKELETON), 1, 1)
            local[:, :, CORE] = rotations
            rotations = core_of(local)
        return self.pose(rotations, batch, root=root)

    def _matrices(self, batch: Batch) -> Tensor:
        output = self.network(self.standardise(self._aligned(batch)), batch.lengths)
        return rearrange(output, "b t (joint entry) -> b t joint entry", entry=9)

    def _aligned(self, batch: Batch) -> Tensor:
        """Other layouts than the paper's also get the reference's own acceleration and tilt."""
        readings = self.reference.last(batch)
        return (
            align_to_root(*readings, scale=30).flatten(-2) if self.as_published else heading_free(*readings)
        )
