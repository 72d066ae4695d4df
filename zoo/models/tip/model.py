"""Transformer Inertial Poser. Jiang, Ye, Gopinath, Won, Winkler and Liu, SIGGRAPH Asia 2022."""

import math
from collections.abc import Sequence
from dataclasses import replace

import roma
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, pad

import zoo
from zoo.models.tip import readings
from zoo.models.tip.points import BONES, StationaryPoints, corrected_path

_STRAIGHT = zoo.joint_index("left_foot", "right_foot", "left_wrist", "right_wrist", "left_hand", "right_hand")
_ANKLES = zoo.joint_index("left_ankle", "right_ankle")
_JOINTS = [joint for joint in range(24) if joint not in _STRAIGHT]
_CORE_SLOTS = [slot for slot, joint in enumerate(_JOINTS) if joint not in (0, *_ANKLES)]
_ANKLE_SLOTS = [_JOINTS.index(joint) for joint in _ANKLES]
_ALL_24 = [_JOINTS.index(joint) if joint in _JOINTS else 0 for joint in range(24)]

_READINGS = 90
_OUTPUT = (6 * len(_JOINTS), 3, 4 * len(BONES))  # 6D rotations, the pelvis's velocity, stationary points
_OFFSET_SCALE = 5.0  # of the points' offsets in the output
_SMOOTHED, _SMOOTHING = 6, 0.6  # the outputs that are averaged, and the factor on a weight per frame of age
_MASKS = 509  # a prime, so that a window meets every one of them
_CENTRED_UNIT = 5.0  # of all inputs but the orientations
_SOLE = 0.03  # metres from the lowest joint to the floor


class Network(nn.Module):
    """Causal transformer layers without positional encoding, then a tanh RNN from zero."""

    def __init__(
        self, hidden: Sequence[int], layers: int, heads: int, dropout: float, norm_first: bool
    ) -> None:
        super().__init__()
        width, feed_forward, recurrent = hidden
        self.first = nn.Linear(_READINGS + sum(_OUTPUT), width)
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(
                width, heads, feed_forward, dropout, batch_first=True, norm_first=norm_first
            )
            for _ in range(layers)
        )
        self.rnn = nn.RNN(width, recurrent, batch_first=True)
        self.last = nn.Linear(recurrent, sum(_OUTPUT))

    def forward(self, windows: Tensor) -> Tensor:
        values = self.first(windows)
        later = nn.Transformer.generate_square_subsequent_mask(values.shape[1], values.device, values.dtype)
        for layer in self.layers:
            values = layer(values, later, is_causal=True)
        return self.last(self.rnn(values)[0]).to(windows.dtype)


class TIP(zoo.CausalEntry):
    """Each frame is the last of a window of readings and of its own earlier estimates, the *history*."""

    delay = readings.DELAY
    standing: Tensor
    centre: Tensor
    unit: Tensor
    masks: Tensor
    ages: Tensor

    def __init__(
        self,
        hidden: Sequence[int] = (256, 1024, 512),
        layers: int = 4,
        heads: int = 16,
        window: int = 40,
        dropout: float = 0.1,
        history_dropout: float = 0.8,
        history_noise: float = 0.15,
        test_dropout: bool = True,
        spacing: float = 0.01,
        targets: str = "local",
        centred: bool = False,
        norm_first: bool = False,
        error: str = "squared",
        any_heading: bool = True,
        cycle: int = 0,
    ) -> None:
        super().__init__()
        zoo.check_numbers("model.hidden", hidden, 3, 1, 8192, whole=True)
        zoo.check_number("model.layers", layers, 1, 64, whole=True)
        zoo.check_number("model.heads", heads, 1, hidden[0], whole=True)
        if hidden[0] % heads:
            raise zoo.UserError(f"model.heads={heads} must divide the first of model.hidden, {hidden[0]}.")
        zoo.check_number("model.window", window, 4, 500, whole=True)
        zoo.check_number("model.dropout", dropout, 0, 0.95)
        zoo.check_number("model.history_dropout", history_dropout, 0, 1)
        zoo.check_number("model.history_noise", history_noise, 0, 10)
        zoo.check_choice("model.test_dropout", test_dropout, (True, False))
        zoo.check_number("model.spacing", spacing, 0.005, 0.5)
        zoo.check_choice("model.targets", targets, ("local", "global"))
        zoo.check_choice("model.centred", centred, (True, False))
        zoo.check_choice("model.norm_first", norm_first, (True, False))
        zoo.check_choice("model.error", error, ("squared", "distance"))
        zoo.check_choice("model.any_heading", any_heading, (True, False))
        zoo.check_number("model.cycle", cycle, 0, whole=True)
        self.window, self.history_dropout, self.history_noise = window, history_dropout, history_noise
        self.targets, self.error, self.any_heading, self.cycle = targets, error, any_heading, cycle
        self.network = Network(hidden, layers, heads, dropout, norm_first)
        self.points = StationaryPoints(spacing)
        # The history's dropout stays on at test. Its masks are drawn once, so that a score repeats.
        chances = torch.rand(_MASKS, sum(_OUTPUT), generator=torch.Generator().manual_seed(0))
        masks = self._kept(chances) if test_dropout else torch.full_like(chances, history_dropout < 1)
        weights = _SMOOTHING ** torch.arange(_SMOOTHED).flip(0)
        standing = zoo.Batch.standing().rotations
        assert standing is not None
        constants = {
            "masks": pad(masks, (_READINGS, 0), value=1.0),
            "ages": weights[:, None] / weights.sum(),
            "standing": standing,
            "centre": pad(self._standing_estimate(standing)[0, 0, 6:], (6, 0)) * centred,
            "unit": torch.tensor([1.0] * 54 + [_CENTRED_UNIT if centred else 1.0] * (36 + sum(_OUTPUT))),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def initial_state(self, count: int) -> tuple[Tensor, ...]:
        """A body that has been standing still."""
        standing = self.standing.expand(count, -1, -1, -1, -1)
        estimate = self._standing_estimate(standing)
        world, joints = self.forward_kinematics(standing)
        return (
            estimate.new_zeros(count, self.window, _READINGS + sum(_OUTPUT)),
            torch.tensor([self.window], device=self.device),  # the window's frames that are still empty
            torch.tensor([0], device=self.device),  # its first mask
            estimate.repeat(1, _SMOOTHED, 1),  # the latest outputs
            estimate[:, 0],
            _feet(world[:, :, _ANKLES], joints),
            pad(_SOLE - joints[:, 0, :, 1:2].amin(1), (1, 1)),  # the pelvis's place
            *readings.initial_state(count, self.window, estimate),
        )

    def advance(
        self, orientation: Tensor, acceleration: Tensor, state: tuple[Tensor, ...]
    ) -> tuple[zoo.Pose, tuple[Tensor, ...]]:
        window, empty, mask, outputs, estimate, feet, place, *buffers = state
        inputs, pelvis, kept = readings.advance(orientation, acceleration, tuple(buffers))
        slots, estimates = torch.arange(self.window, device=inputs.device), []
        # Nothing says which way the standing body faced, so it faces as the first reading does.
        estimate = estimate.where(empty < self.window, _with_pelvis(estimate, pelvis[:, 0]))
        for frame, root in zip(inputs.unbind(1), pelvis.unbind(1), strict=True):
            newest = torch.cat([frame, _history(estimate - self.centre)], dim=-1) / self.unit
            window = torch.cat([window[:, 1:], newest[:, None]], dim=1)
            empty, mask = (empty - 1).clamp(min=0), (mask + self.window) % _MASKS
            # Until the window is full, its frames move to the front, where nothing after them matters.
            filled = window.index_select(1, (slots + empty) % self.window)
            output = self.network(filled * self.masks.index_select(0, (slots + mask) % _MASKS))
            output = self.centre + output.index_select(1, self.window - 1 - empty)
            outputs = torch.cat([outputs[:, 1:], output], dim=1)
            estimate = _with_pelvis(_decoded((self.ages * outputs).sum(1), estimate), root)
            estimates.append(estimate)

        columns, velocity, points = torch.stack(estimates, dim=1).split(_OUTPUT, dim=-1)
        rotations = self._from_pelvis(_from_6d(columns))
        pose = self.pose(rotations[:, :, _CORE_SLOTS], zoo.Batch.of(orientation, acceleration), root=pelvis)
        feet = torch.cat(
            [feet, _feet(pelvis[:, :, None] @ rotations[:, :, _ANKLE_SLOTS], pose.joints)], dim=1
        )
        path = corrected_path(velocity, feet, points.unflatten(-1, (-1, 4))[:, :, : len(_ANKLES)], place)
        return pose.moved_to(path), (window, empty, mask, outputs, estimate, feet[:, -1:], path[:, -1], *kept)

    def loss(self, batch: zoo.Batch) -> dict[str, Tensor]:
        """On every frame of consecutive windows, whose history is the truth with noise."""
        with torch.autocast(self.device.type, enabled=False):
            batch = self._varied(batch)
            truth = self._truth(batch)
            inputs = self._teacher_forced(batch, truth)
        count, frames = inputs.shape[:2]
        windows = pad(inputs, (0, 0, 0, -frames % self.window)).unflatten(1, (-1, self.window))
        output = self.network(windows.flatten(0, 1)).unflatten(0, (count, -1)).flatten(1, 2)[:, :frames]

        columns, velocity, points = (self.centre + output).split(_OUTPUT, dim=-1)
        true = truth.split(_OUTPUT, dim=-1)
        missed, speed = (columns - true[0]).unflatten(-1, (-1, 6)), (velocity - true[1]).square()
        points, true_points = points.unflatten(-1, (-1, 4)), true[2].unflatten(-1, (-1, 4))
        still = binary_cross_entropy_with_logits(points[..., 0], true_points[..., 0], reduction="none")
        offsets = (points[..., 1:] - _OFFSET_SCALE * true_points[..., 1:]).square().mean(-1)
        jerk = columns.diff(n=3, dim=1, prepend=torch.zeros_like(columns[:, :1]).expand(-1, 3, -1))
        frame = torch.arange(frames, device=self.device).expand(count, -1)
        assert batch.has_translation is not None
        moving = batch.has_translation[:, None] & (frame > 0)
        rotations = 100 * missed.square() if self.error == "squared" else 40 * missed.norm(dim=-1)
        return {
            "rotations": batch.mean(rotations),
            "velocity": batch.mean(6 * speed[..., ::2].mean(-1) + 12 * speed[..., 1], moving),
            "jerk": 100 * batch.mean(jerk.square(), frame % self.window >= 3),
            "points": 2.5 * batch.mean(still + 4 * offsets, moving),
        }

    def rate(self, step: int, group: int) -> float:
        """With ``cycle``, a cosine that falls to zero and rises again in that many steps."""
        if not self.cycle:
            return super().rate(step, group)
        return self.recipe.lr * (1 + math.cos(2 * math.pi * step / self.cycle)) / 2

    def _varied(self, batch: zoo.Batch) -> zoo.Batch:
        """Each sequence on a body up to 10% larger or smaller, and with biases of up to 0.1 m/s²."""
        assert batch.translation is not None and batch.offsets is not None
        size = torch.empty_like(batch.offsets[:, :1, :1]).uniform_(0.9, 1.1)
        bias = torch.empty_like(batch.acceleration[:, :1]).uniform_(-0.1, 0.1)
        batch = replace(
            batch,
            acceleration=batch.acceleration * size[..., None] + bias,
            translation=batch.translation * size,
            offsets=batch.offsets * size,
        )
        return batch.turned(math.tau * torch.rand(len(size))) if self.any_heading else batch

    def _truth(self, batch: zoo.Batch) -> Tensor:
        """(B, T, 131): what each estimate should be. Without a translation, no point is stationary."""
        assert batch.rotations is not None and batch.translation is not None
        assert batch.has_translation is not None
        world, joints = self.forward_kinematics(batch.rotations, batch.offsets)
        points = self.points(world[:, :, BONES], joints[:, :, BONES] + batch.translation[:, :, None])
        velocity = 60 * batch.translation.diff(dim=1, prepend=batch.translation[:, :1])
        known = batch.has_translation[:, None, None]
        return torch.cat([self._to_6d(batch.rotations, world), velocity, points.flatten(2) * known], dim=-1)

    def _teacher_forced(self, batch: zoo.Batch, truth: Tensor) -> Tensor:
        """(B, T, 221): the inputs in training. Before a sequence's first frame, the body stands."""
        start = readings.initial_state(len(truth), self.window, truth)
        inputs, pelvis, _ = readings.advance(*self.extended(batch), start)
        first = _with_pelvis(self._standing_estimate(self.standing), pelvis[:, :1])
        history = torch.cat([first, truth[:, :-1]], dim=1) - self.centre
        history = _history(history + torch.empty_like(history).uniform_(-1, 1) * self.history_noise)
        history = history * self._kept(torch.rand_like(history))
        return torch.cat([inputs[:, self.delay :], history], dim=-1) / self.unit

    def _standing_estimate(self, standing: Tensor) -> Tensor:
        return pad(self._to_6d(standing, self.forward_kinematics(standing)[0]), (0, sum(_OUTPUT[1:])))

    def _to_6d(self, local: Tensor, world: Tensor) -> Tensor:
        """The pelvis's orientation in the world, and the others' rotations in their parent's frame or its."""
        if self.targets == "local":
            return local[:, :, _JOINTS, :, :2].flatten(2)
        pelvis, others = world[:, :, :1], world[:, :, _JOINTS[1:]]
        return torch.cat([pelvis, pelvis.mT @ others], dim=2)[..., :2].flatten(2)

    def _from_pelvis(self, rotations: Tensor) -> Tensor:
        """The estimated joints' global rotations in the pelvis's frame."""
        straight = torch.eye(3).to(rotations).expand_as(rotations[:, :, :1])
        rotations = torch.cat([straight, rotations[:, :, 1:]], dim=2)
        if self.targets == "global":
            return rotations
        return self.forward_kinematics(rotations[:, :, _ALL_24])[0][:, :, _JOINTS]

    def _kept(self, chances: Tensor) -> Tensor:
        """The history's dropout mask, from uniform random numbers."""
        return (chances >= self.history_dropout) / ((1 - self.history_dropout) or 1.0)


def _decoded(output: Tensor, last: Tensor) -> Tensor:
    """An estimate from a smoothed output. Its pose and velocity are averaged again, with the ``last``."""
    columns, velocity, points = output.split(_OUTPUT, dim=-1)
    last_columns, last_velocity, _ = last.split(_OUTPUT, dim=-1)
    columns = _from_6d((columns + last_columns) / 2)[..., :2].flatten(1)
    logit, offset = points.unflatten(-1, (-1, 4)).split([1, 3], dim=-1)
    points = torch.cat([(logit > 0).to(offset), offset / _OFFSET_SCALE], dim=-1)
    return torch.cat([columns, (velocity + last_velocity) / 2, points.flatten(1)], dim=-1)


def _history(estimate: Tensor) -> Tensor:
    """Without the velocity, which the network would only copy."""
    columns, velocity, points = estimate.split(_OUTPUT, dim=-1)
    return torch.cat([columns, torch.zeros_like(velocity), points], dim=-1)


def _with_pelvis(estimate: Tensor, pelvis: Tensor) -> Tensor:
    return torch.cat([pelvis[..., :2].flatten(-2), estimate[..., 6:].expand(*pelvis.shape[:-2], -1)], dim=-1)


def _feet(ankles: Tensor, joints: Tensor) -> Tensor:
    return torch.cat([ankles, joints[:, :, _ANKLES, :, None]], dim=-1)


def _from_6d(columns: Tensor) -> Tensor:
    return roma.special_gramschmidt(columns.unflatten(-1, (-1, 3, 2)), epsilon=1e-12)
