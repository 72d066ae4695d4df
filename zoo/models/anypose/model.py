"""AnyPose, this project's own entry: one set of weights for any layout of sensors, meant for real ones.

Measured bones are copied from their sensors, and recurrent networks estimate the rest. Offline, the same
networks run backwards in time as well, and each bone follows the direction that expects the smaller error.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from zoo.body.body import site_joints
from zoo.body.kinematics import positions, to_local
from zoo.body.rotations import from_6d, to_6d
from zoo.body.skeleton import SKELETON
from zoo.core.causal import CausalEntry
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.data.stance import stance_offsets
from zoo.errors import check_number, check_numbers
from zoo.inference.readings import Inputs
from zoo.inference.stream import State, Stream
from zoo.models.anypose.calibration import CALIBRATION_STATE, with_twisting_knees
from zoo.models.anypose.examples import examples_of, first_heights, random_layouts
from zoo.models.anypose.losses import Losses
from zoo.models.anypose.seating import with_sitting
from zoo.models.anypose.sequence import DELAY, ESTIMATED, PARTS, SequenceEstimator
from zoo.models.anypose.simulation import simulate
from zoo.models.anypose.stream import AnyPoseStream
from zoo.models.anypose.translation import PATH_STATE, integrate_path
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS

_FRAMES_AT_ONCE = 4096
_THIGHS = slice(ALL_SENSORS.index("left_thigh"), ALL_SENSORS.index("right_thigh") + 1)


class AnyPose(CausalEntry):
    needs = Needs(any_layout=True)
    delay = DELAY
    sources: Tensor

    def __init__(
        self,
        hidden: Sequence[int] = (272, 192, 96),
        dropout: float = 0.1,
        real: float = 0.35,
        variation: float = 1.0,
        sitting: float = 0.4,
    ) -> None:
        super().__init__()
        check_numbers("model.hidden", hidden, 3, 2, 2048, whole=True)
        check_number("model.dropout", dropout, 0, 0.95)
        check_number("model.real", real, 0, 1)
        check_number("model.variation", variation, 0, 5)
        check_number("model.sitting", sitting, 0, 1)
        self.real, self.variation, self.sitting = real, variation, sitting
        self.sequence, self.losses = SequenceEstimator(hidden, dropout), Losses()
        self.register_buffer("sources", _sources(), persistent=False)

    def prepare(self, data: PoseDataModule) -> None:
        self.sequence.offsets.fit(stance_offsets(data.training_sequences()))

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        estimator = self.sequence.estimator
        with torch.autocast(self.device.type, enabled=False):
            batch = batch.at_all_sites()
            batch = with_sitting(batch, self.body, self.sitting) if self.training else batch
            examples = examples_of(batch, estimator.features, self.training)
            if self.training:
                examples = simulate(examples, self.sequence.offsets, self.real, self.variation)
                layouts = random_layouts(examples.samples.present, self.needs.sensors)
                examples = examples._replace(samples=examples.samples.keeping(layouts))
            state = pad(first_heights(examples) * self.training, (sum(estimator.sizes[:-1]), 0))
        estimates, _ = estimator(examples.samples, examples.flags, state)
        with torch.autocast(self.device.type, enabled=False):
            return self.losses(estimates, examples, batch.has_translation)

    def initial_state(self, count: int) -> State:
        """The frames seen, up to the delay; then the path's state, the calibration's and the sequence's."""
        own = (self.sources.new_zeros(count, size) for size in (1, PATH_STATE, CALIBRATION_STATE))
        return *own, *self.sequence.initial_state(count)

    def advance(self, orientation: Tensor, acceleration: Tensor, state: State) -> tuple[Pose, State]:
        seen, path, held, *rest = state
        calibrated, bias, held = self.sequence.offsets.detect(orientation, acceleration, held)
        estimates, measured, rest = self.sequence(
            orientation, acceleration - bias, pad(calibrated, (0, 1)), seen == 0, rest
        )
        frames = seen + torch.arange(orientation.shape[1], device=seen.device)
        pose, path = self._pose(estimates, measured, calibrated, (frames > self.delay)[..., None], path)
        return pose, ((frames[:, -1:] + 1).clamp(max=self.delay + 1), path, held, *rest)

    def stream(self, *, sensors: str | Sequence[str] | None = None, height: float | None = None) -> Stream:
        """In NumPy for float32 on the CPU. A subclass may compute something else, so it runs ``advance``."""
        if type(self) is not AnyPose or (self.sources.device.type, self.sources.dtype) != (
            "cpu",
            torch.float32,
        ):
            return super().stream(sensors=sensors, height=height)
        return AnyPoseStream(self.eval(), Inputs.of(self.name, self.needs, sensors, height))

    def infer(self, batch: Batch, mode: str = "offline") -> Pose:
        return super().forward(batch) if mode == "online" else self(batch)

    def forward(self, batch: Batch) -> Pose:
        """Offline: from the past and the future. A calibration pose counts wherever it is in the sequence."""
        batch, count = batch.at_all_sites(), len(batch.lengths)
        _, path, held = self.initial_state(count)[:3]
        unpadded = batch.orientation * batch.mask[..., None, None, None]
        calibrated, bias, _ = self.sequence.offsets.detect(unpadded, batch.acceleration, held)
        calibrated, acceleration = calibrated[:, -1:], batch.acceleration - bias[:, -1:]
        time, rows = (
            torch.arange(batch.mask.shape[1], device=self.device),
            torch.arange(count, device=self.device),
        )
        reverse = rows[:, None], (time.new_tensor(batch.lengths)[:, None] - 1 - time).clamp(min=0)
        forwards = self._one_way(batch.orientation, acceleration, batch.lengths, pad(calibrated, (0, 1)))
        readings = batch.orientation[reverse], acceleration[reverse]
        backwards = self._one_way(*readings, batch.lengths, pad(calibrated, (0, 1), value=1))[reverse]
        poses, moving = [], (time > 0)[None, :, None]
        for start in range(0, len(time), _FRAMES_AT_ONCE):
            part = slice(None), slice(start, start + _FRAMES_AT_ONCE)
            estimates = _joined(forwards[part], backwards[part])
            pose, path = self._pose(estimates, batch.orientation[part], calibrated, moving[part], path)
            poses.append(pose)
        return Pose.cat(poses, dim=1)

    def _one_way(
        self, orientation: Tensor, acceleration: Tensor, lengths: tuple[int, ...], flags: Tensor
    ) -> Tensor:
        """The estimates of whole sequences, in pieces that bound the memory."""
        batch = Batch(
            orientation=orientation, acceleration=acceleration, lengths=lengths, sensors=ALL_SENSORS
        )
        state, size = self.sequence.initial_state(len(lengths)), max(64, _FRAMES_AT_ONCE // len(lengths))
        pieces: list[Tensor] = []
        for orientation, acceleration in zip(
            *(part.split(size, 1) for part in self.extended(batch)), strict=True
        ):
            is_start = torch.full((len(lengths), 1), not pieces, device=self.device)
            own_flags = flags.expand(-1, orientation.shape[1], -1)
            estimates, _, state = self.sequence(orientation, acceleration, own_flags, is_start, state)
            pieces.append(estimates)
        return torch.cat(pieces, dim=1)[:, self.delay :]

    def _pose(
        self, estimates: Tensor, measured: Tensor, calibrated: Tensor, moving: Tensor, path: Tensor
    ) -> tuple[Pose, Tensor]:
        """Each bone from its sensor, or else from its estimate; and the next state of the path."""
        bones, _, velocity, logits = estimates.split(PARTS, dim=2)
        bones = bones.unflatten(2, (-1, 3, 3)) + 1e-6 * self.sequence.offsets.identity
        bones = bones / bones.norm(dim=(3, 4), keepdim=True)
        # One Newton step towards the nearest rotation, so that Gram-Schmidt does not favour the first axis.
        bones = bones - bones @ bones.mT @ bones
        available = pad(measured[:, :, :, 0].norm(dim=3).round(), (0, len(ESTIMATED)), value=1.0)
        choice = (available[:, :, None] * self.sources).argmax(3)[..., None].expand(-1, -1, -1, 6)
        world = from_6d(to_6d(torch.cat([measured, bones], dim=2)).gather(2, choice))
        world = with_twisting_knees(world, calibrated * (1 - available[:, :, _THIGHS]))
        joints = positions(world, self.body.offsets)
        translation, path = integrate_path(joints, velocity / FPS, logits, moving, path)
        return Pose(rotations=to_local(world), joints=joints).moved_to(translation), path


def _joined(forwards: Tensor, backwards: Tensor) -> Tensor:
    """One estimate from those of both directions. Each bone is weighted by its inverse expected variance."""
    (bones, error, velocity, logits), other = forwards.split(PARTS, dim=2), backwards.split(PARTS, dim=2)
    share = (2 * (error - other[1])).sigmoid().repeat_interleave(9, dim=2)
    return torch.cat(
        [bones.lerp(other[0], share), error, (velocity - other[2]) / 2, (logits + other[3]) / 2], dim=2
    )


def _sources() -> Tensor:
    """(24, sites + estimates) scores: a joint takes its sensor, or its estimate, or what its parent takes."""
    joints = [*site_joints(ALL_SENSORS), *SKELETON.index(*ESTIMATED)]
    scores = [
        [2.0 * chain.index(joint) + 1 if joint in chain else 0 for joint in joints]
        for chain in SKELETON.chains
    ]
    is_sensor = torch.arange(len(joints)) < len(ALL_SENSORS)
    return torch.tensor(scores) + (torch.tensor(scores) > 0) * is_sensor
