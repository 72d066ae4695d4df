"""LivePose, this project's own entry: causal, with a path through the world, and meant for real sensors.

It leaves to the network only what the sensors do not say. The five measured bones are copied. Each bone above
one is estimated in that sensor's frame, where a thigh is no more than a knee angle away from its shin. The
network's pose is averaged with a linear fit's, which errs less on motion unlike any it was trained on.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from zoo.body.body import site_joints
from zoo.body.rotations import from_6d, rotate, to_6d
from zoo.body.skeleton import CORE, SIP_JOINTS, SKELETON
from zoo.body.walking import FEET, PLANTED, WALK_STATE, walk
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.data.restyle import n_pose_offsets, restyled
from zoo.errors import check_number
from zoo.inference.stream import State
from zoo.models.causal import CausalEntry
from zoo.nn.dropout import Dropout
from zoo.nn.losses import error
from zoo.nn.recurrent import carry_on
from zoo.nn.ridge import Ridge
from zoo.nn.standardise import Standardise
from zoo.sensors.imu import FPS, SENSORS
from zoo.sensors.recent import DELAY, FEATURES, HISTORY, recent_features

_MEASURED = site_joints(SENSORS[:-1])
_ATTACHED = [SKELETON.parents[joint] for joint in _MEASURED]  # upper arms, thighs and neck
_FREE = [joint for joint in CORE if joint not in _MEASURED + _ATTACHED]
_ESTIMATED = [CORE.index(joint) for joint in _ATTACHED + _FREE]
_ORDER = [(_ATTACHED + _FREE + _MEASURED).index(joint) for joint in CORE]
_OUTPUTS = (6 * len(_ATTACHED), 6 * len(_ESTIMATED), 3, len(FEET))


class LivePose(CausalEntry):
    delay = DELAY
    n_pose: Tensor

    def __init__(
        self,
        hidden: int = 256,
        dropout: float = 0.1,
        linear_share: float = 0.4,
        restyle: float = 1.5,
        recalibrate: float = 0.25,
    ) -> None:
        super().__init__()
        check_number("model.hidden", hidden, 2, 4096, whole=True)
        check_number("model.dropout", dropout, 0, 0.95)
        check_number("model.restyle", restyle, 0, 5)
        check_number("model.recalibrate", recalibrate, 0, 1)
        check_number("model.linear_share", linear_share, 0, 1)
        self.linear_share, self.restyle, self.recalibrate = linear_share, restyle, recalibrate
        self.register_buffer("n_pose", torch.zeros(len(SKELETON), 3))
        self.standardise = Standardise(FEATURES)
        self.ridge = Ridge(FEATURES, 9 * len(_ESTIMATED))
        self.first = nn.Sequential(nn.Linear(FEATURES, hidden), nn.GELU(), Dropout(dropout))
        self.lstm = nn.LSTM(hidden, hidden // 2, batch_first=True)
        self.middle = nn.Sequential(nn.Linear(hidden + hidden // 2, hidden), nn.GELU(), Dropout(dropout))
        self.last = nn.Linear(hidden, sum(_OUTPUTS))
        with torch.no_grad():  # start near straight joints
            self.last.weight.mul_(0.1)
            by_sensor, by_pelvis, *_ = self.last.bias.zero_().split(_OUTPUTS)
            for columns in (by_sensor.view(-1, 2, 3), by_pelvis.view(-1, 2, 3)[len(_ATTACHED) :]):
                columns.copy_(torch.eye(2, 3))

    def prepare(self, data: PoseDataModule) -> None:
        self.n_pose.copy_(n_pose_offsets(data.training_sequences()))
        self.standardise.fit(recent_features(*self._whole(batch))[0] for batch in data.training_sequences())
        draws = range(min(100, 1 + data.training_frames() // 4096))
        batches = (self._varied(data.sampler.sample((data.seed, draw), 64, 64)) for draw in draws)
        self.ridge.fit(map(self._example, batches), penalty=1000.0)

    def _example(self, batch: Batch) -> tuple[Tensor, Tensor]:
        features = self._features(*self._whole(batch))[0][:, DELAY:]
        return features[batch.mask], batch.core[:, :, _ESTIMATED][batch.mask]

    def initial_state(self, count: int) -> State:
        """The last readings; the frames seen, up to the delay; the LSTM's two; the path's."""
        memory, sensors = (self.lstm.hidden_size,), len(SENSORS)
        shapes = (HISTORY, sensors, 3, 3), (HISTORY, sensors, 3), (1,), memory, memory, (WALK_STATE,)
        return tuple(self.n_pose.new_zeros(count, *shape) for shape in shapes)

    def advance(self, orientation: Tensor, acceleration: Tensor, state: State) -> tuple[Pose, State]:
        turns, pushes, seen, hidden, carry, walked = state
        fresh = (seen == 0).view(-1, 1, 1, 1)  # before the start, the first frame is repeated
        turns = torch.cat([orientation[:, :1].where(fresh[..., None], turns), orientation], dim=1)
        pushes = torch.cat([acceleration[:, :1].where(fresh, pushes), acceleration], dim=1)
        features, limbs = self._features(turns, pushes)
        learnt, velocity, contact, memory = self._network(features, limbs, (hidden, carry))
        mean = learnt.lerp(self.ridge(features).view_as(learnt).to(learnt), self.linear_share)
        # One Newton step towards the nearest rotation, so that Gram-Schmidt does not favour the first axis.
        core = _core(from_6d(to_6d(3 * mean - mean @ mean.mT @ mean)), limbs)
        now = Batch.of(turns[:, HISTORY - DELAY : -DELAY], acceleration)
        pose, step = self.pose(core, now), rotate(now.orientation[:, :, -1], velocity) / FPS
        count = seen + torch.arange(core.shape[1], device=seen.device)
        path, walked = walk(pose.joints, step, contact, (count > DELAY)[..., None], walked)
        seen = (count[:, -1:] + 1).clamp(max=DELAY + 1)
        pose = Pose(rotations=pose.rotations, joints=pose.joints + path[:, :, None], translation=path)
        return pose, (turns[:, -HISTORY:], pushes[:, -HISTORY:], seen, *memory, walked)

    def _features(self, orientation: Tensor, acceleration: Tensor) -> tuple[Tensor, Tensor]:
        with torch.autocast(orientation.device.type, enabled=False):
            features, limbs = recent_features(orientation, acceleration)
        return self.standardise(features).clamp(-5, 5), limbs

    def _network(
        self, features: Tensor, limbs: Tensor, memory: State
    ) -> tuple[Tensor, Tensor, Tensor, State]:
        """The ten rotations, the pelvis's velocity in its own frame, foot contact logits, and the memory."""
        first = self.first(features)
        carried, memory = carry_on(self.lstm, first, memory)
        outputs = self.last(self.middle(torch.cat([first, carried], dim=-1))).to(limbs.dtype)
        by_sensor, by_pelvis, velocity, contact = outputs.split(_OUTPUTS, dim=-1)
        with torch.autocast(limbs.device.type, enabled=False):
            attached = (by_sensor.unflatten(-1, (-1, 2, 3)) @ limbs.mT).flatten(2)
            columns = by_pelvis + nn.functional.pad(attached, (0, 6 * len(_FREE)))
            return from_6d(columns.unflatten(-1, (-1, 6))), velocity, 4 * contact, memory

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        assert batch.rotations is not None and batch.translation is not None
        assert batch.has_translation is not None
        feet = rotate(batch.rotations[:, :, :1], batch.joints[:, :, FEET]) + batch.translation[:, :, None]
        standing = (feet.diff(dim=1).norm(dim=-1) * FPS < 2 * PLANTED).to(feet)
        moving, later = batch.translation.diff(dim=1) * FPS, batch.mask[:, 1:]
        travelled = later & batch.has_translation[:, None]
        batch = self._varied(batch) if self.training else batch
        assert batch.rotations is not None
        features, limbs = self._features(*self._whole(batch))
        learnt, velocity, contact, _ = self._network(features, limbs, self.initial_state(len(feet))[3:5])
        core, velocity, contact = (values[:, DELAY:] for values in (_core(learnt, limbs), velocity, contact))
        with torch.autocast(core.device.type, enabled=False):
            miss = batch.joints_of(core) - batch.joints
        weights = core.new_tensor([2.0 if joint in SIP_JOINTS else 1.0 for joint in CORE])
        true_velocity = rotate(batch.rotations[:, 1:, 0].mT, moving)
        contact_error = binary_cross_entropy_with_logits(contact[:, 1:], standing, reduction="none")
        return {
            "rotations": batch.mean(weights * error(core.flatten(-2), batch.core.flatten(-2), "distance")),
            "positions": 3 * batch.mean(error(miss, 0, "distance")),
            "smoothness": 0.2 * _mean(error(miss.diff(dim=1) * FPS, 0, "distance").mean(-1), later),
            "velocity": 0.2 * _mean(error(velocity[:, 1:], true_velocity, "distance"), travelled),
            "contact": 0.1 * _mean(contact_error.mean(-1), travelled),
        }

    def _whole(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The readings as ``advance`` would see them from a fresh state."""
        turns, pushes = (
            torch.cat([part[:, :1].repeat_interleave(HISTORY, 1), part], dim=1)
            for part in self.extended(batch)
        )
        return turns, pushes

    def _varied(self, batch: Batch) -> Batch:
        """Other people's pelvis, head and forearm twist; other sensor places; N-pose calibration."""
        count, like = len(batch.lengths), self.n_pose
        spread = torch.zeros_like(like)
        spread[SKELETON.index("pelvis", "head")] = math.radians(6)
        spread[SKELETON.index("left_elbow", "right_elbow"), 0] = math.radians(12)
        chance, amount = like.new_empty(2, count, 1, 1).uniform_()
        offsets = like.new_empty(count, *like.shape).normal_() * spread * self.restyle
        offsets += self.n_pose * (chance < self.recalibrate) * (0.6 + 0.6 * amount)
        gain = 1 + 0.1 * self.restyle * like.new_empty(count, 1, len(SENSORS), 1).normal_()
        gain[:, :, -1] = 1
        with torch.autocast(like.device.type, enabled=False):
            return restyled(replace(batch, acceleration=batch.acceleration * gain), SENSORS, offsets)


def _core(estimated: Tensor, measured: Tensor) -> Tensor:
    return torch.cat([estimated, measured], dim=2)[:, :, _ORDER]


def _mean(values: Tensor, mask: Tensor) -> Tensor:
    return (values * mask).sum() / mask.sum().clamp(min=1)
