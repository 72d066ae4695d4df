"""Phones, watches and earbuds as IMUPoser and MobilePoser read them: five slots, at a rate below 60 Hz."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

import zoo

WRISTS, POCKETS = ("left_forearm", "right_forearm"), ("left_thigh", "right_thigh")
SLOTS = (*WRISTS, *POCKETS, "head")

_PHONE_WATCH_EARBUDS = ("left_forearm", "head", "right_thigh")
_ACCELERATION_UNIT = 30  # m/s²
_FPS = 60


def needs(layouts: tuple[tuple[str, ...], ...], online_window: Sequence[int]) -> zoo.Needs:
    """Of an entry that takes these layouts, and by default a phone, a watch and earbuds."""
    zoo.check_numbers("model.online_window", online_window, 2, 0, 3600, whole=True)
    window = online_window[0], online_window[1]
    return zoo.Needs(sensors=_PHONE_WATCH_EARBUDS, any_layout=True, layouts=layouts, online_window=window)


def in_slots(batch: zoo.Batch) -> Tensor:
    """(B, T, 5, 12): each slot's acceleration and orientation in world axes; zeros if it is empty."""
    readings = torch.cat([batch.acceleration / _ACCELERATION_UNIT, batch.orientation.flatten(-2)], dim=-1)
    worn, empty = (
        dict(zip(batch.sensors, readings.unbind(2), strict=True)),
        torch.zeros_like(readings[:, :, 0]),
    )
    return torch.stack([worn.get(slot, empty) for slot in SLOTS], dim=2)


def examples(
    batch: zoo.Batch, fps: int, layouts: Sequence[Sequence[str]], any_heading: bool
) -> tuple[zoo.Batch, Tensor]:
    """A training batch at ``fps``, and its slots, of which each sequence keeps those of a random layout."""
    batch, count = resampled(batch, fps), len(batch.lengths)
    if any_heading:
        batch = batch.turned(math.tau * torch.rand(count))
    worn = torch.tensor([[slot in layout for slot in SLOTS] for layout in layouts])
    slots = in_slots(batch)
    return batch, slots * worn[torch.randint(len(layouts), (count,))].to(slots)[:, None, :, None]


def resampled(batch: zoo.Batch, fps: int) -> zoo.Batch:
    """At a lower rate, from the first frame until the last is covered. Padding repeats the last frame."""
    lengths = tuple(_frames_at(length, fps) for length in batch.lengths)
    times = torch.arange(_frames_at(batch.acceleration.shape[1], fps), device=batch.acceleration.device)
    times = (times * _FPS).minimum(fps * (times.new_tensor(batch.lengths)[:, None] - 1))
    timed = {
        name: getattr(batch, name) for name in ("orientation", "acceleration", "rotations", "translation")
    }
    changed = {name: _at(values, times, fps) for name, values in timed.items() if values is not None}
    return replace(batch, lengths=lengths, **changed)  # type: ignore[arg-type]


def at_60_hz(values: Tensor, fps: int, frames: Tensor) -> Tensor:
    """(B, T, ...) values of a ``resampled`` batch, at these frames of the original."""
    return _at(values, frames[None] * fps, _FPS)


def _frames_at(frames: int, fps: int) -> int:
    return math.ceil((frames - 1) * fps / _FPS) + 1


def _at(values: Tensor, times: Tensor, per_frame: int) -> Tensor:
    """Linear interpolation at (B or 1, T) times. They are integers, so that long sequences lose nothing."""
    rows = torch.arange(len(values), device=values.device)[:, None]
    before, after = values[rows, times // per_frame], values[rows, (times + per_frame - 1) // per_frame]
    share = (times % per_frame).to(values) / per_frame
    return before + (after - before) * share.reshape(*times.shape, *[1] * (values.ndim - 2))
