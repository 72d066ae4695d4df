"""Ridge regression from one frame: the baseline that a network has to beat."""

from einops import rearrange
from torch import Tensor

from zoo.body.rotations import nearest_rotation
from zoo.body.skeleton import CORE
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_number
from zoo.nn.ridge import Ridge
from zoo.nn.standardise import Standardise
from zoo.sensors.imu.alignment import HEADING_FREE, heading_free


class Linear(Entry):
    def __init__(self, penalty: float = 10.0) -> None:
        super().__init__()
        check_number("model.penalty", penalty, 0)
        self.penalty = penalty
        self.standardise = Standardise(HEADING_FREE)
        self.ridge = Ridge(HEADING_FREE, len(CORE) * 9)

    def prepare(self, data: PoseDataModule) -> None:
        self.standardise.fit(_features(batch) for batch in data.training_sequences())
        pairs = ((self.standardise(_features(batch)), batch.core) for batch in data.training_sequences())
        self.ridge.fit(pairs, self.penalty)

    def forward(self, batch: Batch) -> Pose:
        output = self.ridge(self.standardise(_features(batch)))
        matrices = rearrange(output, "b t (joint i j) -> b t joint i j", i=3, j=3)
        return self.pose(nearest_rotation(matrices), batch)

    def at(self, batch: Batch, index: int) -> Pose:
        return self(Batch.of(batch.orientation[:, index, None], batch.acceleration[:, index, None]))[:, 0]


def _features(batch: Batch) -> Tensor:
    return heading_free(batch.orientation, batch.acceleration)
