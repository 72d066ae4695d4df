"""MobilePoser, without its physics. Xu, Gao, Hoffmann and Ahuja, UIST 2024."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import roma
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

import zoo
from zoo.models.imuposer import devices
from zoo.models.imuposer.devices import POCKETS, SLOTS, WRISTS

LAYOUTS = tuple(
    tuple(slot for slot in (wrist, pocket, head) if slot)
    for pocket in POCKETS
    for wrist in (None, *WRISTS)
    for head in (None, "head")
)

_FEET = zoo.joint_index("left_foot", "right_foot")
_IMU, _JOINTS, _ROTATIONS = 12 * len(SLOTS), 3 * 24, 6 * 16
_SPEED = 2.0  # m/s: the unit of the estimated velocities
_SMOOTHNESS = 1e-5
_POSITION_DECAY = 0.01  # the first block alone is trained with AdamW


class MobilePoser(zoo.Entry):
    """Joint positions from five slots; from both, rotations, contacts and velocities. All in world axes."""

    def __init__(
        self,
        hidden: Sequence[int] = (256, 256, 64, 256),
        dropout: float = 0.4,
        position_noise: Sequence[float] = (0.04, 0.04, 0.025),
        fps: int = 30,
        online_window: Sequence[int] = (80, 8),
        error: str = "squared",
        any_heading: bool = True,
    ) -> None:
        super().__init__()
        zoo.check_numbers("model.hidden", hidden, 4, 1, 4096, whole=True)
        zoo.check_number("model.dropout", dropout, 0, 0.95)
        zoo.check_numbers("model.position_noise", position_noise, 3, 0, 1)
        zoo.check_number("model.fps", fps, 1, 60, whole=True)
        zoo.check_choice("model.error", error, ("squared", "distance"))
        zoo.check_choice("model.any_heading", any_heading, (True, False))
        self.needs = devices.needs(LAYOUTS, online_window)
        self.position_noise, self.fps, self.error, self.any_heading = position_noise, fps, error, any_heading
        block = partial(zoo.LSTMBlock, bidirectional=True, dropout=dropout)
        self.joints = block(_IMU, hidden[0], _JOINTS)
        self.rotations = block(_JOINTS + _IMU, hidden[1], _ROTATIONS)
        self.contact = block(_JOINTS + _IMU, hidden[2], len(_FEET))
        self.velocity = block(_JOINTS + _IMU, hidden[3], _JOINTS, bidirectional=False)
        self.fusion = zoo.TranslationFusion()

    def forward(self, batch: zoo.Batch) -> zoo.Pose:
        slow = devices.resampled(batch, self.fps)
        imu, lengths = devices.in_slots(slow).flatten(2), slow.lengths
        joints = self.joints(imu, lengths).to(imu.dtype)
        inputs = torch.cat([joints, imu], dim=-1)
        step = self.velocity(inputs)[..., :3] * _SPEED / self.fps
        path = self.fusion(joints.unflatten(-1, (24, 3))[:, :, _FEET], step, self.contact(inputs, lengths))
        frames = torch.arange(batch.acceleration.shape[1], device=self.device)
        root, core = _rotations(devices.at_60_hz(self.rotations(inputs, lengths), self.fps, frames))
        return self.pose(core, batch, devices.at_60_hz(path, self.fps, frames), root=root)

    def loss(self, batch: zoo.Batch) -> dict[str, Tensor]:
        """Each block learns alone: the last three read the true positions, with noise."""
        batch, slots = devices.examples(batch, self.fps, LAYOUTS, self.any_heading)
        assert batch.rotations is not None
        imu, lengths, true_root = slots.flatten(2), batch.lengths, batch.rotations[:, :, :1]
        true_joints = self.forward_kinematics(batch.rotations, batch.offsets)[1]
        true_columns = torch.cat([true_root, true_root @ batch.core], dim=2)[..., :2].flatten(-2)
        pelvis, others = (batch.velocities * self.fps / 60 / _SPEED).split([1, 23], dim=2)
        noisy = [
            torch.cat([(true_joints + noise * torch.randn_like(true_joints)).flatten(2), imu], dim=-1)
            for noise in self.position_noise
        ]
        joints, columns = self.joints(imu, lengths), self.rotations(noisy[0], lengths)
        root, core = _rotations(columns)
        contact = self.contact(noisy[1], lengths)
        contact = binary_cross_entropy_with_logits(contact, batch.contacts, reduction="none")
        velocity = self._error(self.velocity(noisy[2]), torch.cat([pelvis, others - pelvis], dim=2))
        return {
            "joints": batch.mean(self._error(joints, true_joints)),
            "rotations": batch.mean(self._error(columns, true_columns)),
            "kinematics": batch.mean(self._error(batch.joints_of(core) @ root.mT, true_joints)),
            "smoothness": _SMOOTHNESS * (_roughness(joints, 2, batch) + _roughness(columns, 3, batch)),
            "contact": batch.mean(contact, batch.has_translation),
            "velocity": batch.mean(velocity, batch.has_translation),
        }

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        return [
            list(block.parameters()) for block in (self.joints, self.rotations, self.contact, self.velocity)
        ]

    def configure_optimizers(self) -> Any:
        settings = super().configure_optimizers()
        settings["optimizer"].param_groups[0]["weight_decay"] = self.recipe.weight_decay or _POSITION_DECAY
        return settings

    def _error(self, estimate: Tensor, truth: Tensor) -> Tensor:
        error = estimate.reshape_as(truth) - truth
        return error.square() if self.error == "squared" else error.norm(dim=-1)


def _rotations(columns: Tensor) -> tuple[Tensor, Tensor]:
    """From global 6D rotations: the pelvis's orientation, and the core joints' in its frame."""
    with torch.autocast(columns.device.type, enabled=False):
        world = roma.special_gramschmidt(columns.float().unflatten(-1, (16, 3, 2)), epsilon=1e-12)
        return world[:, :, 0], world[:, :, :1].mT @ world[:, :, 1:]


def _roughness(values: Tensor, order: int, batch: zoo.Batch) -> Tensor:
    """A sequence's absolute differences of that order, summed over its channels and frames."""
    return (values.diff(n=order, dim=1).abs().sum(-1) * batch.mask[:, order:]).sum(1).mean()
