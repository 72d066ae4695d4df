"""Ridge regression from one frame: the baseline that a network has to beat."""

from collections.abc import Sequence

from einops import rearrange
from torch import Tensor

from zoo.body.rotations import nearest_rotation
from zoo.core.entry import Entry
from zoo.core.reference_sensor import ReferenceSensor
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_number
from zoo.nn.ridge import Ridge
from zoo.nn.standardise import Standardise
from zoo.sensors.imu.alignment import heading_free
from zoo.sensors.layout import SENSORS, as_layout


class Linear(Entry):
    def __init__(self, penalty: float = 10.0, sensors: str | Sequence[str] = SENSORS) -> None:
        super().__init__()
        check_number("model.penalty", penalty, 0)
        self.penalty = penalty
        self.needs = Needs(sensors=as_layout(sensors, "model.sensors"))
        self.reference = ReferenceSensor(self.needs.sensors)
        features = 12 * len(self.needs.sensors) - 6
        self.standardise = Standardise(features)
        self.ridge = Ridge(features, self.reference.rotations * 9)

    def prepare(self, data: PoseDataModule) -> None:
        self.standardise.fit(self._features(batch) for batch in data.training_sequences())
        pairs = ((self.standardise(self._features(b)), self._targets(b)) for b in data.training_sequences())
        self.ridge.fit(pairs, self.penalty)

    def forward(self, batch: Batch) -> Pose:
        output = self.ridge(self.standardise(self._features(batch)))
        matrices = rearrange(output, "b t (joint i j) -> b t joint i j", i=3, j=3)
        core, root = self.reference.core_and_root(nearest_rotation(matrices), batch)
        return self.pose(core, batch, root=root)

    def at(self, batch: Batch, index: int) -> Pose:
        frame = batch.orientation[:, index, None], batch.acceleration[:, index, None]
        return self(Batch.of(*frame, batch.sensors))[:, 0]

    def _features(self, batch: Batch) -> Tensor:
        return heading_free(*self.reference.last(batch))

    def _targets(self, batch: Batch) -> Tensor:
        return self.reference.targets(batch.core, batch)
