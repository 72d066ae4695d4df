"""LivePose, this project's own entry: causal, with a path through the world, and meant for real sensors.

It learns only what the sensors do not say, and from as little as will do. The five measured bones are copied.
A bone above one is estimated in that sensor's frame, where a thigh is no more than a knee angle away from
its shin. The networks know only the body's left half and trunk: the right half is the left of the mirror
image. A network that sees the whole body learns which limbs moved together in its training data, so most of
the say goes to two that see only an arm or only the legs.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import torch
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
from zoo.models.livepose.augment import calibration_offsets, varied
from zoo.models.livepose.calibration_pose import HELD, Stance
from zoo.models.livepose.features import DELAY, FEATURES, HISTORY, Recent
from zoo.models.livepose.translation import WALK_STATE, walk
from zoo.nn.dropout import Dropout
from zoo.nn.standardise import Standardise
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

_SEES = {
    "arm": ("left_forearm", "head", "pelvis"),
    "legs": ("left_shin", "right_shin", "pelvis"),
    "body": SENSORS,
}
_SHARED = (0.55, 0.0, 0.45)
# Each estimated bone: the sensor in whose frame it is estimated, and each network's say in it.
_BONES = {
    "left_shoulder": ("left_forearm", (0.7, 0.0, 0.3)),
    "left_hip": ("left_shin", (0.0, 0.8, 0.2)),
    "left_collar": ("pelvis", _SHARED),
    "neck": ("head", _SHARED),
    **dict.fromkeys(("spine1", "spine2", "spine3"), ("pelvis", _SHARED)),
}
_TRAVEL_SAY = (0.0, 0.5, 0.5)
_INPUTS = FEATURES + 1  # of a sensor; the last says whether the readings are calibrated
_OUTPUTS = (9 * len(_BONES), 4)  # the bones' matrices; the pelvis's velocity and the left foot's contact
_EVERY = 6  # neighbouring frames teach the same, so the loss takes only these


class LivePose(CausalEntry):
    delay = DELAY
    flip: Tensor
    flip_both: Tensor
    opposite: Tensor
    frames: Tensor
    turned: Tensor
    say: Tensor
    travel_say: Tensor
    assembly: Tensor
    levers: Tensor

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
        self.stance, self.recent, self.standardise = Stance(), Recent(), Standardise(len(SENSORS), _INPUTS)
        self.experts = nn.ModuleDict({name: _Expert(sees, hidden, dropout) for name, sees in _SEES.items()})
        flip = torch.tensor([-1.0, 1.0, 1.0])
        constants = {
            "say": torch.tensor([say for _, say in _BONES.values()]).T[..., None, None],
            "flip": flip,  # mirrors a vector
            "flip_both": torch.outer(flip, flip),  # and a rotation
            "opposite": torch.tensor(mirror_order(SENSORS)),
            "frames": torch.tensor([SENSORS.index(sensor) for sensor, _ in _BONES.values()]),
            "turned": torch.tensor([*site_joints(SENSORS), *SKELETON.index(*_BONES)]),
            "travel_say": torch.tensor(_TRAVEL_SAY)[:, None],
            "assembly": _assembly(),
            "levers": _levers(),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def prepare(self, data: PoseDataModule) -> None:
        self.stance.fit(calibration_offsets(data.training_sequences()))
        draws = range(min(40, 1 + data.training_frames() // 8192))
        examples = (self._examples(data.sampler.sample((data.seed, draw), 32, 128), True) for draw in draws)
        self.standardise.fit(features[mask] for features, _, _, mask, _ in examples)

    def initial_state(self, count: int) -> State:
        """The last readings; the frames seen, up to the delay; the path's; the features' of both halves."""
        shapes = (HISTORY, len(SENSORS), 3, 3), (HISTORY, len(SENSORS), 3), (1,), (WALK_STATE,)
        own = [self.flip.new_zeros(count, *shape) for shape in shapes]
        return *own, *self._memory(self.flip.new_zeros(count, 2))

    def advance(self, orientation: Tensor, acceleration: Tensor, state: State) -> tuple[Pose, State]:
        turns, pushes, seen, walked, *memory = state
        fresh = (seen == 0).view(-1, 1, 1, 1)  # before the start, the first frame is repeated
        turns = torch.cat([orientation[:, :1].where(fresh[..., None], turns), orientation], dim=1)
        pushes = torch.cat([acceleration[:, :1].where(fresh, pushes), acceleration], dim=1)
        features, limbs, frames, zeros, memory = self._read(turns, pushes, memory)
        learnt, travel = self._experts(self._scaled(features))

        left, right = (frames @ (learnt * self.say).sum(2) @ zeros).chunk(2)
        parts = torch.cat([left, right * self.flip_both, limbs[: len(left)]], dim=2)
        core = (self.assembly @ parts.flatten(3)).unflatten(3, (3, 3))
        # One Newton step towards the nearest rotation, so that Gram-Schmidt does not favour the first axis.
        core = from_6d(to_6d(3 * core - core @ core.mT @ core))
        now = Batch.of(turns[:, HISTORY - DELAY : -DELAY], acceleration)
        pose = self.pose(core, now)

        left, right = (travel * self.travel_say).sum(2).chunk(2)
        step = rotate(now.orientation[:, :, -1], left[..., :3].addcmul(right[..., :3], self.flip)) / (2 * FPS)
        contact = torch.cat([left[..., 3:], right[..., 3:]], dim=2)
        count = seen + torch.arange(core.shape[1], device=seen.device)
        path, walked = walk(pose.joints, step, 4 * contact, (count > DELAY)[..., None], walked)
        seen = (count[:, -1:] + 1).clamp(max=DELAY + 1)
        pose = Pose(rotations=pose.rotations, joints=pose.joints + path[:, :, None], translation=path)
        return pose, (turns[:, -HISTORY:], pushes[:, -HISTORY:], seen, walked, *memory)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        """Each network learns alone, so that their errors differ."""
        features, frames, bones, mask, root = self._examples(batch, self.training)
        velocity, standing, travelled = self._true_travel(batch, root)
        features = self._scaled(features)
        if self.training:
            features = features.add(
                torch.empty_like(features).uniform_(-1, 1), alpha=3**0.5 * self.input_noise
            )
        learnt, travel = self._experts(features)
        with torch.autocast(mask.device.type, enabled=False):
            error = frames.unsqueeze(2) @ learnt - bones.unsqueeze(2)
            place = (error.flatten(3) @ self.levers).unflatten(3, (-1, 3)).norm(dim=4)
        miss = error.flatten(4).norm(dim=4)
        slip = (travel[..., :3] - velocity.unsqueeze(2)).norm(dim=3)
        contact = binary_cross_entropy_with_logits(
            4 * travel[..., 3], standing.unsqueeze(2).expand_as(slip), reduction="none"
        )
        return {
            "rotations": _mean((miss * self.say[..., 0, 0]).sum((2, 3)), mask),
            "positions": 6 * _mean((place * self.say[..., 0, 0]).sum((2, 3)), mask),
            "velocity": 0.5 * _mean(slip @ self.travel_say[:, 0], travelled),
            "contact": 0.3 * _mean(contact @ self.travel_say[:, 0], travelled),
        }

    def _experts(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Each network's (B, T, 3, bones, 3, 3) matrices, and its (B, T, 3, 4) velocity and contact."""
        rows = features.flatten(0, 1)
        outputs = torch.stack([expert(rows) for expert in self.experts.values()], dim=1).to(features.dtype)
        bones, travel = outputs.view(*features.shape[:2], len(_SEES), -1).split(_OUTPUTS, dim=3)
        return bones.view(*bones.shape[:3], -1, 3, 3), travel

    def _scaled(self, features: Tensor) -> Tensor:
        return self.standardise(features).clamp(-5, 5)

    def _memory(self, held: Tensor) -> State:
        """Of the body and its mirror image, after ``held`` frames in each calibration pose."""
        return held.repeat(2, 1), *self.recent.initial_memory(2 * len(held))

    def _read(
        self, orientation: Tensor, acceleration: Tensor, memory: Sequence[Tensor], every: int = 1
    ) -> tuple[Tensor, Tensor, Tensor, Tensor, list[Tensor]]:
        """For the sequences and then their mirror images: the features; the measured bones; two factors,
        between which an estimate becomes a bone in the pelvis's frame; and the next memory.

        The networks know only optical capture's zeros. Calibrated readings are turned there, and bones back.
        """
        orientation = torch.cat([orientation, orientation.index_select(2, self.opposite) * self.flip_both])
        acceleration = torch.cat([acceleration, acceleration.index_select(2, self.opposite) * self.flip])
        now = orientation[:, HISTORY - DELAY : -DELAY]
        limbs = now[:, :, -1:].mT @ now
        turns, calibrated, held = self.stance(limbs, memory[0])
        of_sensors, of_bones = turns.index_select(2, self.turned).split([len(SENSORS), len(_BONES)], dim=2)
        features, rest = self.recent(orientation, acceleration, of_sensors, memory[1:], every)
        if every > 1:
            parts = limbs, of_sensors, of_bones, calibrated
            limbs, of_sensors, of_bones, calibrated = (part[:, DELAY::every] for part in parts)
        features = torch.cat([features, calibrated[..., None, None].expand(-1, -1, len(SENSORS), 1)], dim=3)
        return features, limbs, (limbs @ of_sensors.mT).index_select(2, self.frames), of_bones, [held, *rest]

    def _examples(self, batch: Batch, vary: bool) -> tuple[Tensor, ...]:
        """Of every few frames and their mirror images: features, the bones' frames, true bones, and a mask.

        Last come those frames' readings of the pelvis's orientation.
        """
        assert batch.rotations is not None
        batch = replace(batch, rotations=batch.rotations[:, ::_EVERY])
        shown = self.flip.new_zeros(len(batch.lengths), 2)
        with torch.autocast(shown.device.type, enabled=False):
            if vary:
                batch, shown = varied(batch, SENSORS, self.stance.offsets, self.restyle, self.recalibrate)
            turns, pushes = (
                torch.cat([part[:, :1].repeat_interleave(HISTORY, 1), part], dim=1)
                for part in self.extended(batch)
            )
            features, _, frames, zeros, _ = self._read(turns, pushes, self._memory(HELD * shown), _EVERY)
            left, right = (
                batch.core[:, :, [CORE_NAMES.index(side(name)) for name in _BONES]]
                for side in (str, opposite)
            )
            bones = torch.cat([left, right * self.flip_both]) @ zeros.mT
        mask = batch.mask[:, ::_EVERY].repeat(2, 1)
        return features, frames, bones, mask, batch.orientation[:, ::_EVERY, -1]

    def _true_travel(self, batch: Batch, root: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For the same frames: the pelvis's velocity, whether the left foot stands, and a mask."""
        assert batch.rotations is not None and batch.translation is not None
        assert batch.has_translation is not None
        now = torch.arange(0, batch.rotations.shape[1], _EVERY, device=batch.rotations.device)
        pairs = torch.cat([(now - 1).clamp(min=0), now])
        rotations, path = batch.rotations[:, pairs], batch.translation[:, pairs]
        feet = rotate(rotations[:, :, :1], replace(batch, rotations=rotations).joints[:, :, FEET])
        step, feet_step = (
            FPS * torch.sub(*reversed(part.chunk(2, 1))) for part in (path, feet + path[:, :, None])
        )
        velocity = rotate(root.mT, step)
        standing = (feet_step.norm(dim=-1) < 2 * PLANTED).to(step)
        known = batch.mask[:, now] & (now > 0) & batch.has_translation[:, None]
        return torch.cat([velocity, velocity * self.flip]), torch.cat(standing.unbind(2)), known.repeat(2, 1)


class _Expert(nn.Module):
    """A network on the features of some sensors."""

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


def _assembly() -> Tensor:
    """Each core joint as a mean of the left half's bones, the right half's, and the sensors'."""
    joints = [*SKELETON.index(*_BONES, *map(opposite, _BONES)), *site_joints(SENSORS)]
    chosen = (torch.tensor(CORE)[:, None] == torch.tensor(joints)).float()
    return chosen / chosen.sum(1, keepdim=True)


def _levers() -> Tensor:
    """From the bones' flattened matrices to the places of their far ends, which is a linear map."""
    joints = SKELETON.index(*_BONES)
    levers = torch.zeros(len(joints), 3, 3, len(joints), 3)
    for end, joint in enumerate(joints):
        chain = SKELETON.chains[SKELETON.parents.index(joint)]
        for upper, lower in pairwise(chain):
            if upper in joints:
                offset = torch.tensor(SKELETON.offsets[lower])
                levers[joints.index(upper), :, :, end] = torch.eye(3)[:, None] * offset[:, None]
    return levers.flatten(0, 2).flatten(1)


def _mean(values: Tensor, mask: Tensor) -> Tensor:
    return (values * mask).sum() / mask.sum().clamp(min=1)
