"""Root alignment for a layout that may lack the pelvis."""

import torch
from torch import Tensor

from zoo.body.skeleton import CORE
from zoo.data.batch import Batch
from zoo.sensors.layout import ALL_SENSORS, at_sites

_PREFERRED = ("pelvis", "sternum", "left_thigh", "right_thigh", "head")


class ReferenceSensor:
    """The sensor that the others are seen from. Unless it is on the pelvis, that is estimated too."""

    def __init__(self, sensors: tuple[str, ...]) -> None:
        self.sensors = sensors
        self.name = next(name for name in (*_PREFERRED, *ALL_SENSORS) if name in sensors)
        self.rotations = len(CORE) + (self.name != "pelvis")
        """How many an entry estimates."""

    def last(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The readings, with this sensor's at the end."""
        order = (*(name for name in self.sensors if name != self.name), self.name)
        return at_sites(batch.orientation, batch.acceleration, self.sensors, order)

    def targets(self, core: Tensor, batch: Batch) -> Tensor:
        """The core's rotations, after the pelvis's in this sensor's frame if they are not the same."""
        assert batch.rotations is not None
        if self.name == "pelvis":
            return core
        return torch.cat([self._frame(batch)[:, :, None].mT @ batch.rotations[:, :, :1], core], dim=2)

    def core_and_root(self, estimated: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """From estimates of ``targets``: the core's rotations, and the pelvis's orientation in the world."""
        frame = self._frame(batch)
        if self.name == "pelvis":
            return estimated, frame
        return estimated[:, :, 1:], frame @ estimated[:, :, 0].to(frame)

    def _frame(self, batch: Batch) -> Tensor:
        return batch.orientation[:, :, self.sensors.index(self.name)]
