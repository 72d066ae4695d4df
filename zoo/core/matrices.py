"""The base of entries whose networks give a 3 x 3 matrix for each core joint."""

from torch import Tensor

from zoo.body.rotations import nearest_rotation
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.pose import Pose


class MatrixEntry(Entry):
    """Writes ``_matrices`` in place of ``forward``. The pose has the rotations nearest to them."""

    def forward(self, batch: Batch) -> Pose:
        return self._nearest_pose(self._matrices(batch), batch)

    def at(self, batch: Batch, index: int) -> Pose:
        """In a small network, finding the rotations of a whole online window takes a third of the time."""
        if type(self).forward is not MatrixEntry.forward:  # a subclass has its own
            return super().at(batch, index)
        frame = Batch.of(batch.orientation[:, index, None], batch.acceleration[:, index, None], batch.sensors)
        return self._nearest_pose(self._matrices(batch)[:, index, None], frame)[:, 0]

    def _matrices(self, batch: Batch) -> Tensor:
        """(B, T, 15, 9), in the pelvis's frame."""
        raise NotImplementedError

    def _nearest_pose(self, matrices: Tensor, batch: Batch) -> Pose:
        return self.pose(nearest_rotation(matrices.unflatten(-1, (3, 3))), batch)
