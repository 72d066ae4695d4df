"""IMUPoser. Mollyn, Arakawa, Goel, Harrison and Ahuja, CHI 2023."""

from collections.abc import Sequence
from itertools import combinations

import roma
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

import zoo
from zoo.models.imuposer import devices
from zoo.models.imuposer.devices import POCKETS, SLOTS

_UP_TO_THREE = [layout for count in (1, 2, 3) for layout in combinations(SLOTS, count)]
LAYOUTS = (*(layout for layout in _UP_TO_THREE if layout != (*POCKETS, "head")), SLOTS)

_OUTER = zoo.joint_index(
    *(f"{side}_{part}" for side in ("left", "right") for part in ("ankle", "foot", "wrist", "hand"))
)
_CORE = [joint for joint in range(1, 24) if joint not in _OUTER]
_REACH = 2  # accelerations are averaged over this many frames on either side


class IMUPoser(zoo.Entry):
    """One biLSTM from five slots in world axes to 24 local rotations, the pelvis's among them."""

    def __init__(
        self,
        hidden: int = 512,
        dropout: float = 0.2,
        fps: int = 25,
        online_window: Sequence[int] = (288, 5),
        error: str = "squared",
        any_heading: bool = True,
    ) -> None:
        super().__init__()
        zoo.check_number("model.hidden", hidden, 1, 4096, whole=True)
        zoo.check_number("model.dropout", dropout, 0, 0.95)
        zoo.check_number("model.fps", fps, 1, 60, whole=True)
        zoo.check_choice("model.error", error, ("squared", "distance"))
        zoo.check_choice("model.any_heading", any_heading, (True, False))
        self.needs = devices.needs(LAYOUTS, online_window)
        self.fps, self.error, self.any_heading = fps, error, any_heading
        self.network = zoo.LSTMBlock(
            12 * len(SLOTS), hidden, 24 * 6, bidirectional=True, input_dropout=dropout
        )

    def forward(self, batch: zoo.Batch) -> zoo.Pose:
        return self._poses(batch, torch.arange(batch.acceleration.shape[1], device=self.device))

    def at(self, batch: zoo.Batch, index: int) -> zoo.Pose:
        return self._poses(batch, torch.tensor([index], device=self.device))[:, 0]

    def loss(self, batch: zoo.Batch) -> dict[str, Tensor]:
        batch, slots = devices.examples(batch, self.fps, LAYOUTS, self.any_heading)
        assert batch.rotations is not None
        columns = self._columns(slots, batch.lengths)
        joints, true_joints = (
            self.forward_kinematics(rotations, batch.offsets)[1]
            for rotations in (roma.special_gramschmidt(columns, epsilon=1e-12), batch.rotations)
        )
        errors = {
            "rotations": (columns - batch.rotations[..., :2]).flatten(-2),
            "joints": joints - true_joints,
        }
        return {
            name: batch.mean(error.square() if self.error == "squared" else error.norm(dim=-1))
            for name, error in errors.items()
        }

    def _columns(self, slots: Tensor, lengths: Sequence[int]) -> Tensor:
        """(B, T, 24, 3, 2): 6D rotations at the network's own rate."""
        acceleration, orientation = slots[..., :3].flatten(2), slots[..., 3:].flatten(2)
        first, last = (acceleration[:, [end] * _REACH] for end in (0, -1))
        smooth = avg_pool1d(torch.cat([first, acceleration, last], dim=1).mT, 2 * _REACH + 1, stride=1).mT
        output = self.network(torch.cat([smooth, orientation], dim=-1), lengths)
        return output.to(slots.dtype).unflatten(-1, (24, 3, 2))

    def _poses(self, batch: zoo.Batch, frames: Tensor) -> zoo.Pose:
        slow = devices.resampled(batch, self.fps)
        columns = devices.at_60_hz(self._columns(devices.in_slots(slow), slow.lengths), self.fps, frames)
        world, _ = self.forward_kinematics(roma.special_gramschmidt(columns, epsilon=1e-12))
        return self.pose(world[:, :, :1].mT @ world[:, :, _CORE], batch, root=world[:, :, 0])
