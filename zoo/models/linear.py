"""Ridge regression from one frame: the baseline that a network has to beat."""

from collections.abc import Sequence

import torch
from einops import rearrange
from torch import Tensor

from zoo.body.rotations import nearest_rotation
from zoo.body.skeleton import CORE
from zoo.core.entry import Entry
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_number
from zoo.nn.ridge import Ridge
from zoo.nn.standardise import Standardise
from zoo.sensors.imu.alignment import heading_free
from zoo.sensors.layout import ALL_SENSORS, SENSORS, as_layout, at_sites

_REFERENCES = ("pelvis", "sternum", "left_thigh", "right_thigh", "head")
"""The readings are seen from the first of these that is worn."""


class Linear(Entry):
    def __init__(self, penalty: float = 10.0, sensors: str | Sequence[str] = SENSORS) -> None:
        super().__init__()
        check_number("model.penalty", penalty, 0)
        self.penalty = penalty
        self.needs = Needs(sensors=as_layout(sensors, "model.sensors"))
        self.reference = next(name for name in (*_REFERENCES, *ALL_SENSORS) if name in self.needs.sensors)
        self.reference_last = (
            *(name for name in self.needs.sensors if name != self.reference),
            self.reference,
        )
        features = 12 * len(self.needs.sensors) - 6
        self.standardise = Standardise(features)
        self.ridge = Ridge(features, (len(CORE) + (self.reference != "pelvis")) * 9)

    def prepare(self, data: PoseDataModule) -> None:
        self.standardise.fit(self._features(batch) for batch in data.training_sequences())
        pairs = ((self.standardise(self._features(b)), self._targets(b)) for b in data.training_sequences())
        self.ridge.fit(pairs, self.penalty)

    def forward(self, batch: Batch) -> Pose:
        output = self.ridge(self.standardise(self._features(batch)))
        matrices = rearrange(output, "b t (joint i j) -> b t joint i j", i=3, j=3)
        rotations = nearest_rotation(matrices)
        if self.reference == "pelvis":
            return self.pose(rotations, batch)
        return self.pose(rotations[:, :, 1:], batch, root=self._frame(batch) @ rotations[:, :, 0])

    def at(self, batch: Batch, index: int) -> Pose:
        frame = batch.orientation[:, index, None], batch.acceleration[:, index, None]
        return self(Batch.of(*frame, batch.sensors))[:, 0]

    def _features(self, batch: Batch) -> Tensor:
        readings = at_sites(batch.orientation, batch.acceleration, self.needs.sensors, self.reference_last)
        return heading_free(*readings)

    def _targets(self, batch: Batch) -> Tensor:
        """The core rotations, after the pelvis's in the reference's frame if no sensor measures that."""
        assert batch.rotations is not None
        if self.reference == "pelvis":
            return batch.core
        return torch.cat([self._frame(batch)[:, :, None].mT @ batch.rotations[:, :, :1], batch.core], dim=2)

    def _frame(self, batch: Batch) -> Tensor:
        return batch.orientation[:, :, self.needs.sensors.index(self.reference)]
