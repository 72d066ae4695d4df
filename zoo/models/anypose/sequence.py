"""Running the networks along a 60 Hz sequence, in one direction of time.

The networks take a step every fourth frame. So four such sequences run interleaved, and a short mean over
their estimates joins them. Each estimate is made for the body and for its mirror image.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import pad

from zoo.body.body import site_joints
from zoo.body.skeleton import SKELETON, mirror_order
from zoo.models.anypose.calibration import CalibrationOffsets
from zoo.models.anypose.features import REACH, STRIDE, Samples
from zoo.models.anypose.network import BONES, Estimates, Estimator
from zoo.sensors.layout import ALL_SENSORS

_SMOOTHING = (1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8)  # gives each of the interleaved sequences the same weight
_LIMB_WEIGHT = 1.5  # of a limb's own network, against 1 for the whole body's

DELAY = REACH + len(_SMOOTHING) // 2
ESTIMATED = ("pelvis", *BONES)
PARTS = (9 * len(ESTIMATED), len(ESTIMATED), 3, 4)
"""Of a frame's estimate: the bones' matrices, their log errors, the velocity, and the contacts' logits."""


class SequenceEstimator(nn.Module):
    worn: Tensor
    estimated: Tensor
    opposite: Tensor
    signs: Tensor
    smoothing: Tensor

    def __init__(self, hidden: Sequence[int], dropout: float) -> None:
        super().__init__()
        self.offsets, self.estimator = CalibrationOffsets(), Estimator(hidden, dropout)
        order, flip = torch.tensor(mirror_order(ESTIMATED)), torch.tensor([-1.0, 1.0, 1.0])
        travel = sum(PARTS[:2]) + torch.tensor([0, 1, 2, 4, 3, 5, 6])  # the feet change places
        constants = {
            "worn": torch.tensor(site_joints(ALL_SENSORS)),
            "estimated": torch.tensor(SKELETON.index(*ESTIMATED)),
            # These two turn an estimate into that of the mirror image.
            "opposite": torch.cat(
                [(9 * order[:, None] + torch.arange(9)).flatten(), PARTS[0] + order, travel]
            ),
            "signs": torch.cat(
                [
                    torch.outer(flip, flip).flatten().repeat(len(order)),
                    torch.ones(len(order)),
                    flip,
                    torch.ones(4),
                ]
            ),
            "smoothing": torch.tensor(_SMOOTHING) / 2,
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def initial_state(self, count: int) -> list[Tensor]:
        """The latest orientations and accelerations, the networks' states, and the latest estimates."""
        sites, zeros = len(ALL_SENSORS), self.smoothing.new_zeros
        return [
            zeros(count, 2 * REACH, sites, 3, 3),
            zeros(count, 2 * REACH, sites, 3),
            zeros(2 * count, STRIDE, sum(self.estimator.sizes)),
            zeros(count, len(_SMOOTHING) - 1, sum(PARTS)),
        ]

    def forward(
        self,
        orientation: Tensor,
        acceleration: Tensor,
        flags: Tensor,
        is_start: Tensor,
        state: Sequence[Tensor],
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """For the frames ``DELAY`` before the readings: (B, T, sum(PARTS)) estimates, and the orientations.

        Where ``is_start`` (B, 1) is true, the first frame stands in for those before it.
        """
        orientations, accelerations, networks, recent = state
        frames, first = orientation.shape[1], is_start[..., None, None]
        orientations = torch.cat([orientation[:, :1].where(first[..., None], orientations), orientation], 1)
        accelerations = torch.cat([acceleration[:, :1].where(first, accelerations), acceleration], 1)

        features, flags = self.estimator.features, flags.repeat(2, 1, 1)
        both, both_accelerations = features.mirrored(orientations, accelerations)
        before, now, after = (both.narrow(1, shift, frames) for shift in (0, REACH, 2 * REACH))
        samples = features.sample(before, now, after, both_accelerations.unfold(1, 2 * REACH + 1, 1))
        samples = samples.offset_by(self.offsets(flags[..., 0], self.worn).mT)
        estimates, networks = self._interleaved(samples, flags, networks)

        own, mirrored = estimates.chunk(2)
        recent = torch.cat([recent, own.addcmul(mirrored.index_select(2, self.opposite), self.signs)], dim=1)
        smoothed = (recent.unfold(1, len(_SMOOTHING), 1) * self.smoothing).sum(3)
        state = [orientations[:, frames:], accelerations[:, frames:], networks, recent[:, frames:]]
        return smoothed, orientations.narrow(1, 2 * REACH - DELAY, frames), state

    def _interleaved(self, samples: Samples, flags: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
        """Run consecutive frames as ``STRIDE`` sequences. Their (B, STRIDE, size) states wait in a queue."""
        frames, outputs = flags.shape[1], []
        if frames == 1:  # as below, without the reshaping that would slow a stream down
            estimates, after = self.estimator(samples, flags, states[:, 0])
            return self._merged(estimates, flags), torch.cat([states[:, 1:], after[:, None]], dim=1)
        for start, stop in pairwise((0, frames - frames % STRIDE, frames)):
            if lanes := min(STRIDE, stop - start):
                *parts, own_flags = (
                    rearrange(part[:, start:stop], "b (n lane) ... -> (b lane) n ...", lane=lanes)
                    for part in (*samples, flags)
                )
                estimates, after = self.estimator(Samples(*parts), own_flags, states[:, :lanes].flatten(0, 1))
                merged = self._merged(estimates, own_flags)
                outputs.append(rearrange(merged, "(b lane) n c -> b (n lane) c", lane=lanes))
                states = torch.cat([states[:, lanes:], after.unflatten(0, (-1, lanes))], dim=1)
        return torch.cat(outputs, dim=1), states

    def _merged(self, estimates: Estimates, flags: Tensor) -> Tensor:
        """The networks' weighted mean, with the readings' zeros. The mirror image adds the right foot."""
        body, legs = estimates.experts["body"], estimates.experts["legs"]
        bones = body.bones
        for limb in (legs, estimates.experts["arm"]):
            # It counts for less where it expects a larger error, as it does without a sensor on the limb.
            weight = (
                _LIMB_WEIGHT
                * (2 * (body.log_error.index_select(2, limb.which) - limb.log_error)).clamp(max=0.5).exp()
            )
            bones = bones.index_add(2, limb.which, limb.bones * weight[..., None, None])
        bones = torch.cat([estimates.pelvis[:, :, None], bones], dim=2) @ self.offsets(
            flags[..., 0], self.estimated
        )
        velocity, foot, rest = (body.travel + legs.travel).split([3, 1, 2], dim=2)
        return torch.cat(
            [bones.flatten(2), pad(body.log_error, (1, 0)), velocity / 2, pad(foot, (0, 1)), rest / 2], dim=2
        )
