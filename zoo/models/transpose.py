"""TransPose: pose and, as a switch, translation. Yi, Zhou and Xu, 2021."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

import zoo
from zoo.body.rotations import from_6d, to_6d
from zoo.nn.losses import ERRORS, error

LEAVES = zoo.joint_index("left_ankle", "right_ankle", "neck", "left_wrist", "right_wrist")
FEET = zoo.joint_index("left_foot", "right_foot")
_IMU, _LEAVES, _JOINTS, _ROTATIONS = 72, 3 * len(LEAVES), 3 * 23, 6 * 15
_SPEED = 3.0  # m/s: the unit of the estimated velocity
_SURE = 0.9  # the contact probability above which the fusion ignores that velocity


class TransPose(zoo.Entry):
    """Three stages: leaf positions, all positions, 6D rotations. Each trains on noisy true inputs.

    With ``translation``, the leaves also give the feet's contacts, and all positions the pelvis's velocity.
    """

    def __init__(
        self,
        hidden: Sequence[int] = (256, 64, 128),
        dropout: float = 0.2,
        position_noise: Sequence[float] = (0.04, 0.025),
        error: str = "squared",
        translation: bool = False,
        translation_hidden: Sequence[int] = (64, 256),
    ) -> None:
        super().__init__()
        zoo.check_numbers("model.hidden", hidden, 3, 1, 4096, whole=True)
        zoo.check_number("model.dropout", dropout, 0, 0.95)
        zoo.check_numbers("model.position_noise", position_noise, 2, 0, 1)
        zoo.check_choice("model.error", error, ERRORS)
        zoo.check_choice("model.translation", translation, (True, False))
        zoo.check_numbers("model.translation_hidden", translation_hidden, 2, 1, 4096, whole=True)
        self.position_noise, self.error, self.translation = position_noise, error, translation
        block = partial(zoo.LSTMBlock, bidirectional=True, input_dropout=dropout)
        self.leaves = block(_IMU, hidden[0], _LEAVES)
        self.joints = block(_LEAVES + _IMU, hidden[1], _JOINTS)
        self.rotations = block(_JOINTS + _IMU, hidden[2], _ROTATIONS)
        if translation:
            self.contact = block(_LEAVES + _IMU, translation_hidden[0], len(FEET))
            self.velocity = block(_JOINTS + _IMU, translation_hidden[1], 3, bidirectional=False)
            self.fusion = zoo.TranslationFusion()

    def forward(self, batch: zoo.Batch) -> zoo.Pose:
        imu, lengths = _aligned(batch), batch.lengths
        with_leaves = torch.cat([self.leaves(imu, lengths), imu], dim=-1)
        with_joints = torch.cat([self.joints(with_leaves, lengths), imu], dim=-1)
        pose = self.pose(from_6d(self.rotations(with_joints, lengths).unflatten(-1, (-1, 6))), batch)
        if not self.translation:
            return pose
        velocity = _SPEED * self.velocity(with_joints)
        step = (batch.orientation[:, :, -1] * velocity[:, :, None]).sum(-1) / 60  # from the pelvis's axes
        return pose.moved_to(self.fusion(pose.joints[:, :, FEET], step, self.contact(with_leaves, lengths)))

    def loss(self, batch: zoo.Batch) -> dict[str, Tensor]:
        imu, leaves, joints = _aligned(batch), batch.joints[:, :, LEAVES], batch.joints[:, :, 1:]
        with_leaves, with_joints = (
            torch.cat([(true + torch.randn_like(true) * noise).flatten(2), imu], dim=-1)
            for true, noise in zip((leaves, joints), self.position_noise, strict=True)
        )

        def stage(block: nn.Module, inputs: Tensor, target: Tensor) -> Tensor:
            return batch.mean(error(block(inputs, batch.lengths).view_as(target), target, self.error).sum(-1))

        terms = {
            "leaves": stage(self.leaves, imu, leaves),
            "joints": stage(self.joints, with_leaves, joints),
            "rotations": stage(self.rotations, with_joints, to_6d(batch.core)),
        }
        return terms | self._translation_loss(batch, with_leaves, with_joints) if self.translation else terms

    def _translation_loss(
        self, batch: zoo.Batch, with_leaves: Tensor, with_joints: Tensor
    ) -> dict[str, Tensor]:
        """The velocity network learns only from windows in which the contact network is somewhere unsure."""
        assert batch.rotations is not None and batch.has_translation is not None
        logits = self.contact(with_leaves, batch.lengths)
        contact = binary_cross_entropy_with_logits(logits, batch.contacts, reduction="none")
        unsure = ((logits.amax(-1).sigmoid() < _SURE) & batch.mask).any(1)
        velocity = (batch.rotations[:, :, 0] * batch.velocities[:, :, 0, :, None]).sum(-2) / _SPEED
        counted = batch.mask & (unsure & batch.has_translation)[:, None]
        return {
            "contact": batch.mean(contact.sum(-1), batch.has_translation),
            "velocity": zoo.cumulative_loss(self.velocity(with_joints), velocity, counted),
        }

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        return [list(block.parameters()) for block in self.children() if isinstance(block, zoo.LSTMBlock)]


def _aligned(batch: zoo.Batch) -> Tensor:
    """(B, T, 72): the six accelerations, then the six orientations."""
    readings = batch.root_aligned(scale=30)
    return torch.cat([readings[..., :3].flatten(2), readings[..., 3:].flatten(2)], dim=-1)
