"""Liao, Dong, Song and Xiao, "Three-Dimensional Human Pose Estimation from Sparse IMUs through Temporal
Encoder and Regression Decoder", Sensors, 2023."""

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from zoo.body.kinematics import core_of, from_core, positions
from zoo.body.rotations import from_6d
from zoo.body.skeleton import CORE, CORE_NAMES, SKELETON
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.pose import Map, Pose
from zoo.errors import UserError, check_choice, check_number
from zoo.models.tcn_kinematic.decoders import KinematicDecoder, MLPDecoder
from zoo.nn.dropout import Dropout
from zoo.nn.graph.stages import FEATURES
from zoo.nn.losses import error
from zoo.sensors.imu.alignment import align_to_root
from zoo.sensors.layout import SENSORS

DECODERS = ("full", "only_regression", "mlp")

_LIMBS = len(SENSORS) - 1
_VALUES_AT_ONCE = 1 << 19  # windows x frames x width in one pass of ``forward``, which bounds its memory
_VALUES_KEPT = 1 << 21  # the most whose activations a training step keeps: about 3 GB of them
_ROWS = [CORE.index(joint) + 1 if joint in CORE else 0 for joint in range(len(SKELETON))]


class TCNKinematic(Entry):
    """Fig. 3: each frame's pose comes from its own window. ``conf/model/tcn_kinematic.yaml`` has the keys."""

    def __init__(
        self,
        hidden: int = 512,
        decoder: str = "full",
        window: int = 16,
        future: int | None = None,
        blocks: int = 3,
        dropout: float = 0.2,
        vertex_weight: float = 0.01,
        keypoint_weight: float = 1.0,
        rotation_weight: float = 0.2,
        epoch: str = "read",
    ) -> None:
        super().__init__()
        check_number("model.hidden", hidden, 2, 2048, whole=True)
        check_choice("model.decoder", decoder, DECODERS)
        check_number("model.window", window, 1, 256, whole=True)
        future = (window - 1) // 2 if future is None else future
        check_number("model.future", future, 0, window - 1, whole=True)
        check_number("model.blocks", blocks, 0, 8, whole=True)
        check_number("model.dropout", dropout, 0, 0.95)
        check_number("model.vertex_weight", vertex_weight, 0)
        check_number("model.keypoint_weight", keypoint_weight, 0)
        check_number("model.rotation_weight", rotation_weight, 0)
        check_choice("model.epoch", epoch, ("supervised", "read"))
        if hidden % 2:
            raise UserError(f"model.hidden={hidden} must be even: each direction of a biLSTM has half of it.")
        if window % 2**blocks:
            raise UserError(
                f"model.window={window} must be a multiple of {2**blocks}: model.blocks={blocks} halve it."
            )
        self.window, self.past, self.future = window, window - 1 - future, future
        self.at_once = max(1, _VALUES_AT_ONCE // (window * hidden))
        self.most_kept, self.epoch = max(1, _VALUES_KEPT // (window * hidden)), epoch
        self.vertex_weight, self.keypoint_weight = vertex_weight, keypoint_weight
        self.rotation_weight = rotation_weight

        self.extractor = Extractor(hidden)
        self.encoder = nn.ModuleList(Block(hidden) for _ in range(blocks))
        self.dropout = Dropout(dropout)
        self.decoder = (
            MLPDecoder(_LIMBS, hidden)
            if decoder == "mlp"
            else KinematicDecoder(_LIMBS, hidden, attention=decoder == "full")
        )

    def forward(self, batch: Batch) -> Pose:
        count, frames = batch.mask.shape
        imu, indices = _aligned(batch), torch.arange(count * frames, device=self.device)
        parts = [self._local(imu, batch, at // frames, at % frames) for at in indices.split(self.at_once)]
        return self.pose(_core(torch.cat(parts)).unflatten(0, (count, frames)), batch)

    def at(self, batch: Batch, index: int) -> Pose:
        rows = torch.arange(len(batch.lengths), device=self.device)
        local = self._local(_aligned(batch), batch, rows, torch.full_like(rows, index % batch.mask.shape[1]))
        frame = Batch.of(batch.orientation[:, index, None], batch.acceleration[:, index, None])
        return self.pose(_core(local)[:, None], frame)[:, 0]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        """Eq. 3 to 6 on every frame with a whole window, or on one frame of a sequence too short for that."""
        assert batch.rotations is not None and batch.offsets is not None
        indices = [
            (row, min(frame, length - 1))
            for row, length in enumerate(batch.lengths)
            for frame in range(self.past, max(self.past + 1, length - self.future))
        ]
        rows, frames = torch.tensor(indices, device=self.device).unbind(1)
        local = self._local(_aligned(batch), batch, rows, frames)
        with torch.autocast(self.device.type, enabled=False):
            truth, offsets = batch.rotations[rows, frames][:, CORE], batch.offsets[rows]
            joints = [positions(from_core(_core(rotations)), offsets) for rotations in (local, truth)]
            terms = {
                "keypoints": self.keypoint_weight * error(joints[0], joints[1], "distance").mean(),
                "rotations": self.rotation_weight
                * error(local.flatten(2), truth.flatten(2), "distance").mean(),
            }
            if self.vertex_weight:
                difference = self.body.vertices(_all_joints(local)) - self.body.vertices(_all_joints(truth))
                terms["vertices"] = self.vertex_weight * difference.abs().sum(-1).mean()
        return terms

    def batch_shape(self, step: int) -> tuple[int, int]:
        count, frames = super().batch_shape(step)
        return count, max(frames, self.window)

    def _frames_counted(self) -> int:
        if self.epoch == "read":
            return super()._frames_counted()
        return self.batch_shape(0)[1] - self.window + 1

    def maps(self, batch: Batch) -> dict[str, Map]:
        """Eq. 10's scores: each joint's attention to each sensor, as a mean over the frames."""
        if not isinstance(self.decoder, KinematicDecoder) or self.decoder.attention is None:
            return {}
        outputs: list[Tensor] = []
        with self.decoder.attention.register_forward_hook(lambda _, __, scores: outputs.append(scores)):
            self(batch)
        return {"attention/joints to sensors": (torch.cat(outputs).mean(0), CORE_NAMES, SENSORS[:_LIMBS])}

    def _local(self, imu: Tensor, batch: Batch, rows: Tensor, frames: Tensor) -> Tensor:
        """(N, 15, 3, 3) local rotations at N frames. A window repeats its sequence's first and last frame."""
        window = torch.arange(-self.past, self.future + 1, device=frames.device)
        last = frames.new_tensor(batch.lengths)[rows, None] - 1
        windows = imu[rows[:, None], (frames[:, None] + window).clamp(min=0).minimum(last)]
        streams = self._through(self.extractor, rearrange(windows, "n t sensor f -> (n sensor) t f"))
        for block in self.encoder:
            streams = self.dropout(self._through(block, streams))
        values = self.decoder(rearrange(streams.mean(1), "(n sensor) h -> n sensor h", sensor=_LIMBS))
        with torch.autocast(values.device.type, enabled=False):
            return from_6d(values.to(batch.orientation.dtype))

    def _through(self, layer: nn.Module, streams: Tensor) -> Tensor:
        """``layer(streams)``. Of a large batch, the backward pass recomputes the activations piece by piece.

        The gradients are the same: a layer treats each stream alone, and draws no random numbers.
        """
        if len(streams) <= _LIMBS * self.most_kept or not torch.is_grad_enabled():
            return layer(streams)
        pieces = streams.split(_LIMBS * self.at_once)
        return torch.cat([checkpoint(layer, piece, use_reentrant=False) for piece in pieces])


class Extractor(nn.Module):
    """Section 3.3, on (streams, T, 12): a linear feature and its frame difference, smoothed by an LSTM."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.linear = nn.Linear(FEATURES, hidden // 2)
        self.lstm = _with_open_gates(nn.LSTM(hidden, hidden, batch_first=True))

    def forward(self, readings: Tensor) -> Tensor:
        feature = self.linear(readings)
        difference = feature - torch.cat([feature[:, :1], feature[:, :-1]], dim=1)  # Eq. 7
        return self.lstm(torch.cat([feature, difference], dim=-1))[0]  # Eq. 8


class Block(nn.Module):
    """Fig. 4: (streams, T, hidden) to (streams, T / 2, hidden)."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.convolution = nn.Linear(2 * hidden, hidden)  # with kernel and stride 2, it maps pairs of frames
        nn.init.orthogonal_(self.convolution.weight)
        self.lstm = _with_open_gates(
            nn.LSTM(hidden, hidden // 2, num_layers=2, bidirectional=True, batch_first=True)
        )

    def forward(self, streams: Tensor) -> Tensor:
        pairs = rearrange(streams, "n (t pair) h -> n t (pair h)", pair=2)
        return self.lstm(self.convolution(pairs))[0]


def _with_open_gates(lstm: nn.LSTM) -> nn.LSTM:
    """Start with input and output gates open. With torch's defaults, seven layers pass no signal."""
    with torch.no_grad():
        for name, parameter in lstm.named_parameters():
            input_gate, _, candidate, output_gate = parameter.chunk(4)
            if name.startswith("weight_ih"):
                candidate.normal_(0, candidate.shape[1] ** -0.5)
            elif name.startswith("bias_ih"):
                input_gate.fill_(2)
                output_gate.fill_(2)
    return lstm


def _aligned(batch: Batch) -> Tensor:
    return align_to_root(batch.orientation, batch.acceleration, scale=30)


def _all_joints(local: Tensor) -> Tensor:
    """(N, 24, 3, 3) from the core joints' local rotations, with the pelvis and the outer joints at rest."""
    rest = torch.eye(3).to(local).expand(len(local), 1, 3, 3)
    return torch.cat([rest, local], dim=1)[:, _ROWS]


def _core(local: Tensor) -> Tensor:
    with torch.autocast(local.device.type, enabled=False):
        return core_of(_all_joints(local))
