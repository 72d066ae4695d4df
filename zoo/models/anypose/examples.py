"""Training examples: a batch's readings and truth at the networks' rate, with a random layout each."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from zoo.body.kinematics import positions, to_global
from zoo.body.skeleton import FEET, mirror_order
from zoo.data.batch import Batch
from zoo.metrics.travel import PLANTED
from zoo.models.anypose.features import PELVIS, REACH, STRIDE, Samples, SensorFeatures
from zoo.models.anypose.height import STANDING, UNIT
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS

_BACKWARDS = 0.2  # the share of the windows that run backwards in time, for the offline mode
_HELD = 0.15  # the share in which the body stops at its calmest moment, and stays so
_OWN_LAYOUT, _LEGS_ONLY, _SILENT = 0.4, 0.12, 0.1
_LEGS = [name.endswith(("shin", "pelvis")) for name in ALL_SENSORS]

_STEP_HEIGHT, _STEP_SAMPLES = 0.09, 12  # the floor changes if it differs by so much within so many samples


class Examples(NamedTuple):
    """What the networks get and what they should answer, at every ``STRIDE``-th frame."""

    samples: Samples
    flags: Tensor  # (B, N, 2): calibrated, and backwards in time
    bones: Tensor  # (B, N, 24, 3, 3), global
    travel: Tensor  # (B, N, TRAVEL), with 1 or 0 for the logits
    height: Tensor  # (B, N), as ``HeightFilter`` counts it
    mask: Tensor  # (B, N), false on padding


def examples_of(batch: Batch, features: SensorFeatures, vary: bool) -> Examples:
    """The batch's own readings and truth. With ``vary``, some windows run backwards or come to a stop."""
    like = batch.acceleration
    assert batch.rotations is not None and batch.translation is not None and batch.offsets is not None
    count, rows = len(like), torch.arange(len(like), device=like.device)[:, None]
    now = torch.arange(0, like.shape[1], STRIDE, device=like.device)
    last = now.new_tensor(batch.lengths)[:, None] - 1
    backwards, held = (
        like.new_empty(2, count, 1).uniform_() < like.new_tensor([[[_BACKWARDS]], [[_HELD]]]) * vary
    )

    def frames(shift: int, end: Tensor) -> tuple[Tensor, Tensor]:
        index = (now + shift).clamp(min=0).minimum(end)
        return rows, (last - index).where(backwards, index)

    change = batch.orientation[frames(REACH, last)] - batch.orientation[frames(-REACH, last)]
    motion = change.square().sum((2, 3, 4)).masked_fill((now > last - REACH) | (now < REACH), torch.inf)
    calmest = motion.min(1, keepdim=True)
    stop = now[calmest.indices].where(held & (calmest.values < 0.03), last + 2 * STRIDE)
    end = stop.minimum(last)
    acceleration = torch.stack([batch.acceleration[frames(k, end)] for k in range(-REACH, REACH + 1)], dim=4)
    acceleration = acceleration * (now <= stop)[..., None, None, None]
    before, current, after = (batch.orientation[frames(k, end)] for k in (-REACH, 0, REACH))
    samples = features.sample(before, current, after, acceleration)

    bones, mask = to_global(batch.rotations[frames(0, end)]), now <= last
    ahead, behind = frames(1, end), frames(-1, end)
    span = (ahead[1] - behind[1]).abs().clamp(min=1)[..., None] / FPS
    velocity = (batch.translation[ahead] - batch.translation[behind]) / span
    joints = positions(bones, batch.offsets[:, None]) + batch.translation[frames(0, end)][:, :, None]
    travel = torch.cat([velocity, _contacts(joints, samples)], dim=2)
    flags = pad(backwards.to(like)[:, None].expand(-1, len(now), 1), (1, 0))
    height = (joints[:, :, 0, 1] - joints[:, :, FEET, 1].amin(2) - STANDING) / UNIT
    return Examples(samples, flags, bones, travel, height, mask)


def _contacts(joints: Tensor, samples: Samples) -> Tensor:
    """(B, N, 3): the left foot stands; the body is supported; the floor under it changes its height."""

    def rate(values: Tensor) -> Tensor:
        padded = torch.cat([values[:, :1], values, values[:, -1:]], dim=1)
        return (padded[:, 2:] - padded[:, :-2]) * (FPS / STRIDE / 2)

    lowest = joints[..., 1].amin(2)
    standing = rate(joints[:, :, FEET[0]]).norm(dim=2) < 2 * PLANTED
    supported = (rate(lowest).abs() < 2 * PLANTED) & (samples.vectors[:, :, PELVIS, 2, 1] > -6)
    floors = -max_pool1d(pad(-lowest[:, None], (_STEP_SAMPLES,) * 2, "replicate"), _STEP_SAMPLES + 1, 1)[:, 0]
    stepping = (floors[:, _STEP_SAMPLES:] - floors[:, :-_STEP_SAMPLES]).abs() > _STEP_HEIGHT
    return torch.stack([standing, supported, stepping], dim=2).to(joints)


def random_layouts(present: Tensor, own: tuple[str, ...]) -> Tensor:
    """(B, N, 15): which sensors each window keeps, and when. ``own`` is the likeliest layout."""
    count, frames, sites = present.shape
    kind, density, paired, pelvis, silent = present.new_empty(5, count, 1).uniform_()
    draws = present.new_empty(count, sites).uniform_()
    opposite = torch.tensor(mirror_order(ALL_SENSORS), device=present.device)
    draws = draws[:, opposite.minimum(torch.arange(sites).to(opposite))].where(paired < 0.7, draws)
    worn = draws < 0.1 + density.square()
    worn[:, PELVIS] = pelvis[:, 0] < 0.55
    worn |= draws == draws.amin(1, keepdim=True)
    worn = torch.tensor(_LEGS, device=present.device).where(kind < _OWN_LAYOUT + _LEGS_ONLY, worn)
    worn = torch.tensor([name in own for name in ALL_SENSORS], device=present.device).where(
        kind < _OWN_LAYOUT, worn
    )

    start, length = present.new_empty(2, count, 1).uniform_(0, frames)
    time = torch.arange(frames).to(present)
    gap = (silent < _SILENT) & (worn.sum(1, keepdim=True) > 1) & (time >= start) & (time < start + length)
    scores = worn * present.new_empty(count, sites).uniform_(1, 2)
    return (worn[:, None] & ~(gap[..., None] & (scores == scores.amax(1, keepdim=True))[:, None])).to(present)


def first_heights(examples: Examples) -> Tensor:
    """(B, 2) states of ``HeightFilter``. Most start as if a stream had followed the person so far."""
    true = examples.height[:, :1]
    weight = torch.empty_like(true).uniform_(0, 4).exp()
    known = torch.rand_like(true) < 0.65
    return torch.cat([true + 0.6 * torch.randn_like(true) / weight.sqrt(), weight], dim=1) * known
