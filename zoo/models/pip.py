"""PIP without physics: its networks and learnt initial states, and TransPose's fusion for the path.

Yi, Zhou, Habermann, Shimada, Golyanik, Theobalt and Xu, "Physical Inertial Poser", CVPR 2022.
"""

from collections.abc import Sequence
from functools import partial

import roma
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

import zoo

LEAVES = zoo.joint_index("left_ankle", "right_ankle", "neck", "left_wrist", "right_wrist")
FEET = zoo.joint_index("left_foot", "right_foot")
_IMU, _LEAVES, _JOINTS, _ROTATIONS, _VELOCITIES = 6 * 12, 3 * len(LEAVES), 3 * 23, 6 * 15, 3 * 24
_SPEED = 3.0  # m/s: the unit of the estimated velocities
_POWERS = {"squared": 2, "distance": 1}


class PIP(zoo.CausalEntry):
    """Leaf positions, then all positions, and from those the rotations, velocities and contacts.

    The blocks for leaves and velocities make their first state from their first output. That is the truth in
    the share ``true_start`` of the training windows, and everywhere else that of a body standing still.
    """

    standing_leaves: Tensor
    standing_velocities: Tensor

    def __init__(
        self,
        hidden: Sequence[int] = (256, 256, 256, 256, 64),
        dropout: float = 0.4,
        position_noise: Sequence[float] = (0.04, 0.025),
        error: str = "squared",
        initialisers: bool = True,
        true_start: float = 1.0,
        acceleration_scale: float = 1.0,
    ) -> None:
        super().__init__()
        zoo.check_numbers("model.hidden", hidden, 5, 1, 4096, whole=True)
        zoo.check_number("model.dropout", dropout, 0, 0.95)
        zoo.check_numbers("model.position_noise", position_noise, 2, 0, 1)
        zoo.check_choice("model.error", error, _POWERS)
        zoo.check_choice("model.initialisers", initialisers, (True, False))
        zoo.check_number("model.true_start", true_start, 0, 1)
        zoo.check_number("model.acceleration_scale", acceleration_scale, 0.01, 1000)
        self.acceleration_scale = acceleration_scale
        self.position_noise, self.power, self.true_start = position_noise, _POWERS[error], true_start
        block = partial(zoo.LSTMBlock, dropout=dropout, layer_dropout=dropout)
        self.leaves = block(_IMU, hidden[0], _LEAVES, initialised=initialisers)
        self.joints = block(_LEAVES + _IMU, hidden[1], _JOINTS)
        self.rotations = block(_JOINTS + _IMU, hidden[2], _ROTATIONS)
        self.velocities = block(_JOINTS + _IMU, hidden[3], _VELOCITIES, initialised=initialisers)
        self.contacts = block(_JOINTS + _IMU, hidden[4], len(FEET))
        self.fusion = zoo.TranslationFusion()
        self.register_buffer("standing_leaves", zoo.Batch.standing().joints[0, 0, LEAVES].flatten())
        self.register_buffer("standing_velocities", torch.zeros(_VELOCITIES))

    def initial_state(self, count: int) -> tuple[Tensor, ...]:
        return (
            self.leaves.initial_state(count, self.standing_leaves),
            self.joints.initial_state(count),
            self.rotations.initial_state(count),
            self.velocities.initial_state(count, self.standing_velocities),
            self.contacts.initial_state(count),
            self.fusion.initial_state(count),
        )

    def advance(
        self, orientation: Tensor, acceleration: Tensor, state: tuple[Tensor, ...]
    ) -> tuple[zoo.Pose, tuple[Tensor, ...]]:
        readings, after = zoo.Batch.of(orientation, acceleration), list(state)
        imu = readings.root_aligned(self.acceleration_scale).flatten(2)
        leaves, after[0] = self.leaves.advance(imu, state[0])
        joints, after[1] = self.joints.advance(torch.cat([leaves, imu], dim=-1), state[1])
        with_joints = torch.cat([joints, imu], dim=-1)
        columns, after[2] = self.rotations.advance(with_joints, state[2])
        velocities, after[3] = self.velocities.advance(with_joints, state[3])
        contacts, after[4] = self.contacts.advance(with_joints, state[4])
        core = roma.special_gramschmidt(columns.to(imu).unflatten(-1, (15, 3, 2)), epsilon=1e-12)
        pose = self.pose(core, readings)

        # Here the paper's physics optimiser would refine the pose, and find the path.
        step = (orientation[:, :, -1] * velocities[:, :, None, :3]).sum(-1) * _SPEED / 60  # in world axes
        path, after[5] = self.fusion.advance(pose.joints[:, :, FEET], step, contacts, state[5])
        return pose.moved_to(path), tuple(after)

    def loss(self, batch: zoo.Batch) -> dict[str, Tensor]:
        """Each block learns alone, from true positions plus noise."""
        assert batch.rotations is not None and batch.has_translation is not None
        imu = batch.root_aligned(self.acceleration_scale).flatten(2)
        leaves, joints = batch.joints[:, :, LEAVES], batch.joints[:, :, 1:]
        velocities = (batch.velocities @ batch.rotations[:, :, 0]).to(imu).flatten(2) / _SPEED
        with_leaves, with_joints = (
            torch.cat([(true + torch.randn_like(true) * noise).flatten(2), imu], dim=-1)
            for true, noise in zip((leaves, joints), self.position_noise, strict=True)
        )
        told = torch.rand(len(imu), 1, device=imu.device) < self.true_start
        first_leaves = leaves[:, 0].flatten(1).where(told, self.standing_leaves)
        first_velocities = velocities[:, 0].where(told, self.standing_velocities)

        def error(output: Tensor, target: Tensor) -> Tensor:
            distances = (output.view_as(target) - target).norm(dim=-1)
            return batch.mean((distances**self.power).sum(-1))

        contacts = binary_cross_entropy_with_logits(
            self.contacts(with_joints), batch.contacts, reduction="none"
        )
        travelling = batch.mask & batch.has_translation[:, None]
        return {
            "leaves": error(self.leaves(imu, start=first_leaves), leaves),
            "joints": error(self.joints(with_leaves), joints),
            "rotations": error(self.rotations(with_joints), batch.core[..., :2].flatten(-2)),
            "velocities": zoo.cumulative_loss(
                self.velocities(with_joints, start=first_velocities), velocities, travelling
            ),
            "contacts": batch.mean(contacts.sum(-1), travelling),
        }

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        return [list(block.parameters()) for block in self.children() if isinstance(block, zoo.LSTMBlock)]
