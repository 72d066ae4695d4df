"""AnyPose's four recurrent networks, and the frames in which they see and answer."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, silu

from zoo.body.rotations import from_6d, to_6d
from zoo.body.skeleton import opposite
from zoo.models.anypose.features import INTEGRALS, PELVIS, SLOW_VELOCITY, VECTORS, Samples, SensorFeatures
from zoo.models.anypose.height import HeightFilter
from zoo.nn.dropout import Dropout
from zoo.sensors.layout import ALL_SENSORS

_LEFT = {
    "left_hip": ("left_shin", "left_foot"),
    "left_knee": ("left_thigh", "left_foot"),
    "left_ankle": ("left_shin", "left_thigh"),
    "left_collar": ("sternum",),
    "left_shoulder": ("left_forearm", "left_hand", "sternum"),
    "left_elbow": ("left_hand", "left_upper_arm", "sternum"),
}
BONES = {
    **_LEFT,
    **{opposite(bone): tuple(map(opposite, sensors)) for bone, sensors in _LEFT.items()},
    **dict.fromkeys(("spine1", "spine2", "spine3", "neck", "head"), ("sternum",)),
}
"""The estimated bones. Each is given in the frame of the first of its sensors that is worn, or else in the
pelvis's: a thigh is then no more than a knee angle away from its shin."""

TRAVEL = 6
"""The pelvis's velocity, and three logits: the left foot stands, the body is supported, the floor changes."""

_ARM = ("left_forearm", "left_upper_arm", "left_hand")
_LEGS = tuple(f"{side}_{site}" for side in ("left", "right") for site in ("shin", "thigh", "foot"))
_FOR_THE_PELVIS = ("sternum", *_LEGS[1::3], *_LEGS[::3], "head", *_LEGS[2::3], *_ARM, *map(opposite, _ARM))
_EACH = 3 * VECTORS
_FLAGS = 2  # the readings are calibrated; time runs backwards


class Estimate(NamedTuple):
    """One network's answer at (B, N) instants, in world axes."""

    which: Tensor  # the numbers of its bones among ``BONES``
    bones: Tensor  # (B, N, bones, 3, 3), near rotations
    log_error: Tensor  # (B, N, bones): the size of the error that it expects
    travel: Tensor  # (B, N, TRAVEL)


class Estimates(NamedTuple):
    pelvis: Tensor  # (B, N, 3, 3), as the other sensors suggest it
    height: Tensor  # (B, N, 4), from ``HeightFilter``
    experts: dict[str, Estimate]


class View(NamedTuple):
    """The readings at (B, N) instants, and the frames that they are seen from."""

    vectors: Tensor  # (B, N, 15, VECTORS, 3), in world axes
    present: Tensor  # (B, N, 15)
    flags: Tensor  # (B, N, 2)
    heading: Tensor  # (B, N, 3, 3)
    frames: Tensor  # (B, N, bones, 3, 3), in which ``BONES`` are given


class Encoder(nn.Module):
    """A layer, and an LSTM with a skip connection."""

    def __init__(self, inputs: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.dropout = Dropout(dropout)
        self.first, self.lstm = nn.Linear(inputs, hidden), nn.LSTM(hidden, hidden, batch_first=True)
        forget_gate = self.lstm.get_parameter("bias_hh_l0")[hidden : 2 * hidden]
        nn.init.uniform_(forget_gate, 0, 3)  # so that some units start with a long memory

    def forward(self, inputs: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """(B, N, inputs) to (B, N, hidden). The (B, 2 hidden) state is the LSTM's output, then its cell."""
        values, memory = self.dropout(silu(self.first(inputs))), state.chunk(2, dim=1)
        if values.shape[1] == 1:  # a streamed frame, for which the fused layer would repack its weights
            after = torch.lstm_cell(values[:, 0], memory, *self.lstm.all_weights[0])
            outputs, state = after[0][:, None], torch.cat(after, dim=1)
        else:
            outputs, after = self.lstm(values, tuple(part[None].to(values).contiguous() for part in memory))
            state = torch.cat(after, dim=2)[0]
        return self.dropout(outputs) + values, state.to(inputs.dtype)


class Expert(nn.Module):
    """Estimates some bones from some sensors, seen from the pelvis's heading and from some bones' frames."""

    sensors: Tensor
    bones: Tensor
    identity: Tensor

    def __init__(
        self, sensors: Sequence[str], bones: Sequence[str], views: Sequence[str], hidden: int, dropout: float
    ) -> None:
        super().__init__()
        self.views = [list(BONES).index(bone) for bone in views]
        constants = {
            "sensors": torch.tensor([ALL_SENSORS.index(name) for name in sensors]),
            "bones": torch.tensor([list(BONES).index(bone) for bone in bones]),
            "identity": torch.eye(3),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)
        inputs = len(sensors) * (_EACH * (1 + len(views)) + 1) + 3 * len(views) + _FLAGS
        self.encoder, self.head = (
            Encoder(inputs, hidden, dropout),
            _head(hidden + 2, hidden, 10 * len(bones) + TRAVEL),
        )

    def encode(self, view: View, state: Tensor) -> tuple[Tensor, Tensor]:
        with torch.autocast(state.device.type, enabled=False):
            axes = torch.cat([view.heading, *(view.frames[:, :, bone] for bone in self.views)], dim=3)
            seen = _seen_from(axes, view.vectors.index_select(2, self.sensors))
        inputs = [seen, axes[:, :, 1, 3:], view.present.index_select(2, self.sensors), view.flags]
        return self.encoder(torch.cat(inputs, dim=2), state)

    def decode(self, values: Tensor, height: Tensor, view: View) -> Estimate:
        outputs = self.head(torch.cat([values, height.to(values)], dim=2)).to(height.dtype)
        with torch.autocast(values.device.type, enabled=False):
            bones, log_error, velocity, logits = outputs.split(
                [9 * len(self.bones), len(self.bones), 3, 3], 2
            )
            bones = view.frames.index_select(2, self.bones) @ (bones.unflatten(2, (-1, 3, 3)) + self.identity)
            travel = torch.cat([(view.heading * velocity[:, :, None]).sum(3), 4 * logits], dim=2)
        return Estimate(self.bones, bones, log_error, travel)


class Estimator(nn.Module):
    """From samples to the pelvis's orientation and three experts' estimates. Nothing depends on the heading.

    A network that sees the whole body learns which limbs happened to move together in its training data. So
    beside it stand one that sees only the legs, and one that sees only the left arm and the trunk. A fourth
    estimates the pelvis from the other sensors, for when it has none of its own.
    """

    others: Tensor
    preference: Tensor
    is_pelvis: Tensor
    identity: Tensor

    def __init__(self, hidden: Sequence[int], dropout: float) -> None:
        super().__init__()
        body, limb, root = hidden
        self.features = SensorFeatures()
        self.root = Encoder(len(_FOR_THE_PELVIS) * (_EACH + 1) + 3 + _FLAGS, root, dropout)
        self.root_head = _head(root, root, 9)
        legs = [bone for bone in BONES if bone.endswith(("hip", "knee", "ankle"))]
        arm = [bone for bone in BONES if bone not in legs and not bone.startswith("right")]
        self.body = Expert(ALL_SENSORS, list(BONES), (), body, dropout)
        self.legs = Expert((*_LEGS, "pelvis"), legs, ("left_hip", "right_hip"), limb, dropout)
        self.arm = Expert((*_ARM, "sternum", "head", "pelvis"), arm, ("left_shoulder",), limb, dropout)
        self.height = HeightFilter(body + limb)
        self.sizes = [INTEGRALS, 2 * root, 2 * body, 2 * limb, 2 * limb, 2]  # of the parts of the state
        orders = [*((*sensors, "pelvis") for sensors in BONES.values()), _FOR_THE_PELVIS]
        scores = [
            [20.0 - order.index(name) if name in order else 0 for name in ALL_SENSORS] for order in orders
        ]
        constants = {
            "others": torch.tensor([ALL_SENSORS.index(name) for name in _FOR_THE_PELVIS]),
            "preference": torch.tensor(scores),
            "is_pelvis": torch.eye(len(ALL_SENSORS))[PELVIS],
            "identity": torch.eye(3),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def forward(self, samples: Samples, flags: Tensor, state: Tensor) -> tuple[Estimates, Tensor]:
        """Takes (B, N, 2) flags and a (B, sum(sizes)) state, and returns the next."""
        integrals, root, body, legs, arm, height = state.split(self.sizes, dim=1)
        with torch.autocast(state.device.type, enabled=False):
            vectors, integrals = self.features(samples, integrals)
        pelvis, root = self._pelvis(samples, vectors, flags, root)
        view = self._view(samples, vectors, flags, pelvis.detach())
        of_body, body = self.body.encode(view, body)
        of_legs, legs = self.legs.encode(view, legs)
        of_arm, arm = self.arm.encode(view, arm)
        speed = vectors[:, :, PELVIS, SLOW_VELOCITY].norm(dim=2, keepdim=True)
        heights, height = self.height(torch.cat([of_body, of_legs], dim=2), samples, speed, height)
        experts = {
            "body": self.body.decode(of_body, heights[..., :2], view),
            "legs": self.legs.decode(of_legs, heights[..., :2], view),
            "arm": self.arm.decode(of_arm, heights[..., :2].detach(), view),
        }
        return Estimates(pelvis, heights, experts), torch.cat(
            [integrals, root, body, legs, arm, height], dim=1
        )

    def _pelvis(
        self, samples: Samples, vectors: Tensor, flags: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Its orientation, estimated in the frame of the nearest other sensor."""
        with torch.autocast(state.device.type, enabled=False):
            anchor = _preferred(samples.orientation, samples.present, self.preference[-1:])[:, :, 0]
            seen = _seen_from(anchor, vectors.index_select(2, self.others))
        inputs = [seen, anchor[:, :, 1], samples.present.index_select(2, self.others), flags]
        values, state = self.root(torch.cat(inputs, dim=2), state)
        relative = self.root_head(values).to(state.dtype).unflatten(2, (3, 3)) + self.identity
        with torch.autocast(state.device.type, enabled=False):
            return anchor @ relative, state

    def _view(self, samples: Samples, vectors: Tensor, flags: Tensor, pelvis: Tensor) -> View:
        """With the estimated ``pelvis`` in the place of an absent sensor."""
        with torch.autocast(vectors.device.type, enabled=False):
            # The identity decides only while every sensor is silent.
            guess = from_6d(to_6d(pelvis + 1e-3 * self.identity))[:, :, None]
            missing = (1 - samples.present) * self.is_pelvis
            orientation = samples.orientation.addcmul(guess, missing[..., None, None])
            frames = _preferred(orientation, samples.present + missing, self.preference[:-1])
            vectors = torch.cat([orientation.mT, vectors[:, :, :, 3:]], dim=3)
            return View(vectors, samples.present, flags, _heading(orientation[:, :, PELVIS]), frames)


def _head(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    last = nn.Linear(hidden, outputs)
    with torch.no_grad():  # start near straight joints
        last.weight.mul_(0.1)
        last.bias.zero_()
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), last)


def _seen_from(axes: Tensor, vectors: Tensor) -> Tensor:
    """The coordinates of (B, N, S, V, 3) vectors along (B, N, 3, K) axes, flattened to (B, N, K S V)."""
    return (axes.mT @ vectors.flatten(2, 3).mT).flatten(2)


def _preferred(orientation: Tensor, present: Tensor, preference: Tensor) -> Tensor:
    """(B, N, K, 3, 3): for each of K rows of scores, the orientation of the best sensor that is present."""
    best = (present[:, :, None] * preference).argmax(3)
    return orientation.flatten(3).gather(2, best[..., None].expand(-1, -1, -1, 9)).unflatten(3, (3, 3))


def _heading(pelvis: Tensor) -> Tensor:
    """The rotation about the vertical that lies nearest to the pelvis's orientation."""
    xx, _, xz, _, _, _, zx, _, zz = pelvis.flatten(2).unbind(2)
    cosine, sine = normalize(torch.stack([xx + zz + 1e-6, xz - zx], dim=2), dim=2).unbind(2)
    zero = torch.zeros_like(sine)
    return torch.stack([cosine, zero, sine, zero, zero + 1, zero, -sine, zero, cosine], dim=2).unflatten(
        2, (3, 3)
    )
