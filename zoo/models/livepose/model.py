"""LivePose, this project's own entry: causal, with root translation, and meant for real sensors.

The network estimates only what the sensors do not measure; the five measured bones are copied. The bone
above a sensor is estimated in that sensor's frame, where a thigh differs from its shin by just the knee
angle. Only the left half and the trunk are modelled: the right half is the left half of the mirrored input.

Three small networks, the experts, are averaged. One that sees the whole body learns which limbs happened to
move together in its training data, so the two that see only an arm or only the legs have the larger weights.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, silu

from zoo.body.body import site_joints
from zoo.body.rotations import from_6d, rotate, to_6d
from zoo.body.skeleton import CORE, CORE_NAMES, FEET, SKELETON, mirror_order, opposite
from zoo.core.causal import CausalEntry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_number
from zoo.inference.stream import State
from zoo.metrics.travel import PLANTED
from zoo.models.livepose.augment import augment_batch, calibration_offsets
from zoo.models.livepose.calibration_pose import HOLD_FRAMES, CalibrationDetector
from zoo.models.livepose.features import DELAY, FEATURES, HISTORY, SensorFeatures
from zoo.models.livepose.translation import PATH_STATE, integrate_path
from zoo.nn.dropout import Dropout
from zoo.nn.standardise import Standardise
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

_EXPERT_SENSORS = {
    "arm": ("left_forearm", "head", "pelvis"),
    "legs": ("left_shin", "right_shin", "pelvis"),
    "body": SENSORS,
}
_TRUNK_WEIGHTS = (0.55, 0.0, 0.45)
# For each estimated bone: the sensor in whose frame it is estimated, and the weights of the three experts.
_BONES = {
    "left_shoulder": ("left_forearm", (0.7, 0.0, 0.3)),
    "left_hip": ("left_shin", (0.0, 0.8, 0.2)),
    "left_collar": ("pelvis", _TRUNK_WEIGHTS),
    "neck": ("head", _TRUNK_WEIGHTS),
    **dict.fromkeys(("spine1", "spine2", "spine3"), ("pelvis", _TRUNK_WEIGHTS)),
}
_VELOCITY_WEIGHTS = (0.0, 0.5, 0.5)
_INPUTS = FEATURES + 1  # per sensor; the extra one is the confidence that the readings are calibrated
_OUTPUTS = (9 * len(_BONES), 4)  # the bones' matrices; the pelvis's velocity and the left foot's contact
_STRIDE = 6  # the loss uses every sixth frame, since neighbouring frames are nearly alike


class LivePose(CausalEntry):
    delay = DELAY
    mirror_vector: Tensor
    mirror_rotation: Tensor
    mirror_index: Tensor
    reference_sensors: Tensor
    offset_joints: Tensor
    bone_weights: Tensor
    velocity_weights: Tensor
    core_map: Tensor
    position_map: Tensor

    def __init__(
        self,
        hidden: int = 256,
        dropout: float = 0.1,
        input_noise: float = 0.3,
        restyle: float = 1.0,
        recalibrate: float = 0.3,
    ) -> None:
        super().__init__()
        check_number("model.hidden", hidden, 2, 4096, whole=True)
        check_number("model.dropout", dropout, 0, 0.95)
        check_number("model.input_noise", input_noise, 0, 5)
        check_number("model.restyle", restyle, 0, 5)
        check_number("model.recalibrate", recalibrate, 0, 1)
        self.input_noise, self.restyle, self.recalibrate = input_noise, restyle, recalibrate
        self.stance = CalibrationDetector()
        self.features = SensorFeatures()
        self.standardise = Standardise(len(SENSORS), _INPUTS)
        self.experts = nn.ModuleDict(
            {name: _Expert(sensors, hidden, dropout) for name, sensors in _EXPERT_SENSORS.items()}
        )
        mirror_vector = torch.tensor([-1.0, 1.0, 1.0])
        constants = {
            "bone_weights": torch.tensor([weights for _, weights in _BONES.values()]).T[..., None, None],
            "mirror_vector": mirror_vector,
            "mirror_rotation": torch.outer(mirror_vector, mirror_vector),
            "mirror_index": torch.tensor(mirror_order(SENSORS)),
            "reference_sensors": torch.tensor([SENSORS.index(sensor) for sensor, _ in _BONES.values()]),
            "offset_joints": torch.tensor([*site_joints(SENSORS), *SKELETON.index(*_BONES)]),
            "velocity_weights": torch.tensor(_VELOCITY_WEIGHTS)[:, None],
            "core_map": _core_map(),
            "position_map": _position_map(),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def prepare(self, data: PoseDataModule) -> None:
        self.stance.fit(calibration_offsets(data.training_sequences()))
        batches = data.training_windows(min(40, 1 + data.training_frames() // 8192), 32, 128)
        examples = (self._examples(batch, True) for batch in batches)
        self.standardise.fit(features[mask] for features, _, _, mask, _ in examples)

    def initial_state(self, count: int) -> State:
        """The latest readings, the frame count (up to the delay), and the states of path and features."""
        shapes = (HISTORY, len(SENSORS), 3, 3), (HISTORY, len(SENSORS), 3), (1,), (PATH_STATE,)
        own = [self.mirror_vector.new_zeros(count, *shape) for shape in shapes]
        return *own, *self._initial_memory(self.mirror_vector.new_zeros(count, 2))

    def advance(self, orientation: Tensor, acceleration: Tensor, state: State) -> tuple[Pose, State]:
        orientations, accelerations, frames_seen, path_state, *memory = state
        at_start = (frames_seen == 0).view(-1, 1, 1, 1)  # before the start, the first frame is repeated
        orientations = torch.cat(
            [orientation[:, :1].where(at_start[..., None], orientations), orientation], dim=1
        )
        accelerations = torch.cat([acceleration[:, :1].where(at_start, accelerations), acceleration], dim=1)
        features, measured, references, bone_offsets, memory = self._encode(
            orientations, accelerations, memory
        )
        estimates, root_motion = self._run_experts(self._normalise(features))

        left, right = (references @ (estimates * self.bone_weights).sum(2) @ bone_offsets).chunk(2)
        parts = torch.cat([left, right * self.mirror_rotation, measured[: len(left)]], dim=2)
        core = (self.core_map @ parts.flatten(3)).unflatten(3, (3, 3))
        # One Newton step towards the nearest rotation, so that Gram-Schmidt does not favour the first axis.
        core = from_6d(to_6d(3 * core - core @ core.mT @ core))
        delayed = Batch.of(orientations[:, HISTORY - DELAY : -DELAY], acceleration)
        pose = self.pose(core, delayed)

        left, right = (root_motion * self.velocity_weights).sum(2).chunk(2)
        velocity_sum = left[..., :3].addcmul(right[..., :3], self.mirror_vector)
        displacement = rotate(delayed.orientation[:, :, -1], velocity_sum) / (2 * FPS)
        contact = torch.cat([left[..., 3:], right[..., 3:]], dim=2)
        count = frames_seen + torch.arange(core.shape[1], device=frames_seen.device)
        path, path_state = integrate_path(
            pose.joints, displacement, 4 * contact, (count > DELAY)[..., None], path_state
        )
        frames_seen = (count[:, -1:] + 1).clamp(max=DELAY + 1)
        pose = Pose(rotations=pose.rotations, joints=pose.joints + path[:, :, None], translation=path)
        history = orientations[:, -HISTORY:], accelerations[:, -HISTORY:]
        return pose, (*history, frames_seen, path_state, *memory)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        """Each expert has its own loss, so that their errors are less correlated."""
        features, references, bones, mask, root = self._examples(batch, self.training)
        velocity, true_contact, has_velocity = self._root_motion_targets(batch, root)
        features = self._normalise(features)
        if self.training:
            features = features.add(
                torch.empty_like(features).uniform_(-1, 1), alpha=3**0.5 * self.input_noise
            )
        estimates, root_motion = self._run_experts(features)
        with torch.autocast(mask.device.type, enabled=False):
            error = references.unsqueeze(2) @ estimates - bones.unsqueeze(2)
            ends = rearrange(error, "b t expert bone i j -> b t expert (bone i j)") @ self.position_map
            ends = rearrange(ends, "b t expert (bone xyz) -> b t expert bone xyz", xyz=3)
            position_error = ends.norm(dim=4)
        rotation_error = error.flatten(4).norm(dim=4)
        velocity_error = (root_motion[..., :3] - velocity.unsqueeze(2)).norm(dim=3)
        contact_error = binary_cross_entropy_with_logits(
            4 * root_motion[..., 3], true_contact.unsqueeze(2).expand_as(velocity_error), reduction="none"
        )
        return {
            "rotations": _masked_mean((rotation_error * self.bone_weights[..., 0, 0]).sum((2, 3)), mask),
            "positions": 6 * _masked_mean((position_error * self.bone_weights[..., 0, 0]).sum((2, 3)), mask),
            "velocity": 0.5 * _masked_mean(velocity_error @ self.velocity_weights[:, 0], has_velocity),
            "contact": 0.3 * _masked_mean(contact_error @ self.velocity_weights[:, 0], has_velocity),
        }

    def _run_experts(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Each expert's (B, T, 3, bones, 3, 3) matrices, and its (B, T, 3, 4) velocity and contact logit."""
        rows = features.flatten(0, 1)
        outputs = torch.stack([expert(rows) for expert in self.experts.values()], dim=1).to(features.dtype)
        bones, root_motion = outputs.view(*features.shape[:2], len(_EXPERT_SENSORS), -1).split(
            _OUTPUTS, dim=3
        )
        return bones.view(*bones.shape[:3], -1, 3, 3), root_motion

    def _normalise(self, features: Tensor) -> Tensor:
        return self.standardise(features).clamp(-5, 5)

    def _initial_memory(self, pose_frames: Tensor) -> State:
        """The features' state for the body and its mirror image, given the frames seen in each pose."""
        return pose_frames.repeat(2, 1), *self.features.initial_memory(2 * len(pose_frames))

    def _encode(
        self, orientation: Tensor, acceleration: Tensor, memory: Sequence[Tensor], stride: int = 1
    ) -> tuple[Tensor, Tensor, Tensor, Tensor, list[Tensor]]:
        """Encode the sequences, followed by their mirror images along the batch axis.

        Returns the features, the measured bones, ``references``, ``bone_offsets`` and the next memory.
        ``references @ estimate @ bone_offsets`` is an estimated bone in the pelvis's frame. The experts work
        in the conventions of optical capture, so calibration offsets are removed from the readings here
        and put back on the bones by that product.
        """
        orientation = torch.cat(
            [orientation, orientation.index_select(2, self.mirror_index) * self.mirror_rotation]
        )
        acceleration = torch.cat(
            [acceleration, acceleration.index_select(2, self.mirror_index) * self.mirror_vector]
        )
        delayed = orientation[:, HISTORY - DELAY : -DELAY]
        measured = delayed[:, :, -1:].mT @ delayed
        offsets, calibrated, pose_frames = self.stance(measured, memory[0])
        sensor_offsets, bone_offsets = offsets.index_select(2, self.offset_joints).split(
            [len(SENSORS), len(_BONES)], dim=2
        )
        features, filter_state = self.features(orientation, acceleration, sensor_offsets, memory[1:], stride)
        if stride > 1:
            parts = measured, sensor_offsets, bone_offsets, calibrated
            measured, sensor_offsets, bone_offsets, calibrated = (part[:, DELAY::stride] for part in parts)
        features = torch.cat([features, calibrated[..., None, None].expand(-1, -1, len(SENSORS), 1)], dim=3)
        return (
            features,
            measured,
            (measured @ sensor_offsets.mT).index_select(2, self.reference_sensors),
            bone_offsets,
            [pose_frames, *filter_state],
        )

    def _examples(self, batch: Batch, augment: bool) -> tuple[Tensor, ...]:
        """Training examples from every ``_STRIDE``-th frame and its mirror image.

        Returns the features, the bones' reference frames, the true bones, a mask, and the pelvis's
        measured orientation.
        """
        assert batch.rotations is not None
        batch = replace(batch, rotations=batch.rotations[:, ::_STRIDE])
        pose_shown = self.mirror_vector.new_zeros(len(batch.lengths), 2)
        with torch.autocast(pose_shown.device.type, enabled=False):
            if augment:
                batch, pose_shown = augment_batch(
                    batch, SENSORS, self.stance.offsets, self.restyle, self.recalibrate
                )
            orientation, acceleration = (
                torch.cat([part[:, :1].repeat_interleave(HISTORY, 1), part], dim=1)
                for part in self.extended(batch)
            )
            features, _, references, bone_offsets, _ = self._encode(
                orientation, acceleration, self._initial_memory(HOLD_FRAMES * pose_shown), _STRIDE
            )
            left, right = (
                batch.core[:, :, [CORE_NAMES.index(side(name)) for name in _BONES]]
                for side in (str, opposite)
            )
            bones = torch.cat([left, right * self.mirror_rotation]) @ bone_offsets.mT
        mask = batch.mask[:, ::_STRIDE].repeat(2, 1)
        return features, references, bones, mask, batch.orientation[:, ::_STRIDE, -1]

    def _root_motion_targets(self, batch: Batch, root: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For the frames of ``_examples``: the pelvis's velocity, the left foot's contact, and a mask."""
        assert batch.rotations is not None and batch.translation is not None
        assert batch.has_translation is not None
        frames = torch.arange(0, batch.rotations.shape[1], _STRIDE, device=batch.rotations.device)
        pairs = torch.cat([(frames - 1).clamp(min=0), frames])
        rotations, path = batch.rotations[:, pairs], batch.translation[:, pairs]
        feet = rotate(rotations[:, :, :1], replace(batch, rotations=rotations).joints[:, :, FEET])
        world_velocity, feet_velocity = (
            FPS * torch.sub(*reversed(part.chunk(2, 1))) for part in (path, feet + path[:, :, None])
        )
        velocity = rotate(root.mT, world_velocity)
        contact = (feet_velocity.norm(dim=-1) < 2 * PLANTED).to(world_velocity)
        mask = batch.mask[:, frames] & (frames > 0) & batch.has_translation[:, None]
        return (
            torch.cat([velocity, velocity * self.mirror_vector]),
            torch.cat(contact.unbind(2)),
            mask.repeat(2, 1),
        )


class _Expert(nn.Module):
    """An MLP on the features of some of the sensors."""

    sensors: Tensor

    def __init__(self, sensors: tuple[str, ...], hidden: int, dropout: float) -> None:
        super().__init__()
        self.register_buffer(
            "sensors", torch.tensor([SENSORS.index(name) for name in sensors]), persistent=False
        )
        self.first, self.middle = nn.Linear(len(sensors) * _INPUTS, hidden), nn.Linear(hidden, hidden)
        self.dropout, self.last = Dropout(dropout), nn.Linear(hidden, sum(_OUTPUTS))
        with torch.no_grad():  # start near straight joints
            self.last.weight.mul_(0.1)
            self.last.bias.zero_()[: _OUTPUTS[0]].view(-1, 3, 3).copy_(torch.eye(3))

    def forward(self, features: Tensor) -> Tensor:
        first = silu(self.first(features.index_select(1, self.sensors).flatten(1)))
        return self.last(silu(self.middle(self.dropout(first))))


def _core_map() -> Tensor:
    """The matrix that averages the left half's, right half's and measured bones into the core joints."""
    joints = [*SKELETON.index(*_BONES, *map(opposite, _BONES)), *site_joints(SENSORS)]
    chosen = (torch.tensor(CORE)[:, None] == torch.tensor(joints)).float()
    return chosen / chosen.sum(1, keepdim=True)


def _position_map() -> Tensor:
    """Forward kinematics as a linear map, from the bones' flattened matrices to their end positions."""
    joints = SKELETON.index(*_BONES)
    position_map = torch.zeros(len(joints), 3, 3, len(joints), 3)
    for end, joint in enumerate(joints):
        chain = SKELETON.chains[SKELETON.parents.index(joint)]
        for upper, lower in pairwise(chain):
            if upper in joints:
                offset = torch.tensor(SKELETON.offsets[lower])
                position_map[joints.index(upper), :, :, end] = torch.eye(3)[:, None] * offset[:, None]
    return rearrange(position_map, "bone i j end xyz -> (bone i j) (end xyz)")


def _masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    return (values * mask).sum() / mask.sum().clamp(min=1)
