"""Cutting batches out of stores."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from zoo.data.augment import Augment, mirrored, with_noise
from zoo.data.batch import Batch
from zoo.data.cache import ClipInfo, Store
from zoo.sensors.layout import ALL_SENSORS

_THIGHS = [ALL_SENSORS.index(name) for name in ("left_thigh", "right_thigh")]


class Window(NamedTuple):
    store: Store
    clip: ClipInfo
    first: int
    length: int
    speed: float = 1.0  # source frames per frame
    step: int = 1  # frames from one to the next: unlike speed, it leaves accelerations as they are

    def frames(self, count: int) -> Tensor:
        """The numbers of its frames in its take, padded to ``count``."""
        played = torch.arange(count).clamp(max=self.length - 1) * (self.speed * self.step)
        return self.clip.offset + self.first + played.long()


AddViews = Callable[[Batch, Sequence[Window], int], Batch]
"""Adds cameras to the batch of some windows, given a seed."""


def gather(windows: Sequence[Window], sensors: tuple[str, ...]) -> Batch:
    """Read windows into one padded batch."""
    lengths = np.array([window.length for window in windows])
    speed = np.array([window.speed for window in windows])
    first = np.array([window.clip.start + window.first for window in windows])
    stride = speed * [window.step for window in windows]
    at = first[:, None] + np.minimum(np.arange(lengths.max()), lengths[:, None] - 1) * stride[:, None]
    stores = {id(window.store): window.store for window in windows}.values()

    def rows(column: str, index: np.ndarray) -> Tensor:
        if len(stores) == 1:
            values = windows[0].store.columns[column].take(index, axis=0)
        else:
            values = np.stack([w.store.columns[column][i] for w, i in zip(windows, index, strict=True)])
        if column.startswith("sensor_"):
            values = values.take(np.array([ALL_SENSORS.index(name) for name in sensors], int), axis=2)
        return torch.from_numpy(values)

    def read(column: str) -> Tensor:
        before = rows(column, at.astype(np.int64))
        if (speed == 1).all():
            return before
        # Frames 17 ms apart are close enough for a straight line between rotations too.
        share = torch.from_numpy(at % 1).float().view(*at.shape, *[1] * (before.ndim - 2))
        return before.lerp_(rows(column, np.ceil(at - 1e-6).astype(np.int64)), share)

    return Batch(
        orientation=read("sensor_orientation"),
        acceleration=read("sensor_acceleration") * torch.from_numpy(speed**2).float().view(-1, 1, 1, 1),
        lengths=tuple(lengths.tolist()),
        sensors=sensors,
        rotations=read("rotations"),
        translation=read("translation"),
        has_translation=torch.tensor([window.clip.has_translation for window in windows]),
        offsets=torch.from_numpy(np.stack([window.store.offsets[window.clip.start] for window in windows])),
        names=tuple(window.clip.name for window in windows),
    )


class WindowSampler:
    """Random training windows. A batch depends on its seed alone, so any step can be repeated or resumed."""

    def __init__(
        self,
        clips: Sequence[tuple[Store, ClipInfo]],
        weights: Sequence[float],
        sensors: tuple[str, ...],
        augment: Augment,
        add_views: AddViews | None = None,
    ) -> None:
        self.clips, self.sensors, self.augment, self.add_views = clips, sensors, augment, add_views
        self.cumulative = np.cumsum(weights) / np.sum(weights)

    def sample(self, seed: Sequence[int], count: int, frames: int) -> Batch:
        """``count`` augmented windows of ``frames`` frames; shorter where a clip is."""
        rng = np.random.default_rng(seed)
        picks, places, speeds, flips = rng.random((4, count))
        windows = self._windows(picks, places, speeds, frames, rng)
        if self.augment.deep > 1:  # the others are kept with a chance of 1 / deep
            kept: list[Window] = []
            while (
                len(
                    kept := kept + [w for w in windows if rng.random() < 1 / self.augment.deep or _is_deep(w)]
                )
                < count
            ):
                windows = self._windows(*rng.random((3, count)), frames, rng)  # type: ignore[call-arg]
            windows = kept[:count]
        batch = gather(windows, self.sensors)
        if self.augment.mirror:
            batch = mirrored(batch, self.sensors, torch.from_numpy(np.flatnonzero(flips < 0.5)))
        if self.augment.noise:
            generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
            batch = with_noise(batch, generator, self.augment.noise)
        return self.add_views(batch, windows, int(rng.integers(2**62))) if self.add_views else batch

    def _windows(
        self, picks: np.ndarray, places: np.ndarray, speeds: np.ndarray, frames: int, rng: np.random.Generator
    ) -> list[Window]:
        """A window for each of the uniform random numbers that pick its clip, its place and its speed."""
        speeds = self.augment.speed ** (2 * speeds - 1)
        if self.augment.slow > 1:
            speeds = speeds * self.augment.slow ** np.minimum(0, rng.uniform(-1, 1, len(speeds)))
        windows, clips = [], np.searchsorted(self.cumulative[:-1], picks)
        for pick, place, speed in zip(clips.tolist(), places.tolist(), speeds.tolist(), strict=True):
            store, clip = self.clips[pick]
            length = min(frames, int((clip.length - 1) / speed) + 1)
            room = int(clip.length - 1 - (length - 1) * speed)
            windows.append(Window(store, clip, int(place * (room + 1)), length, speed))
        return windows


def _is_deep(window: Window) -> bool:
    """Whether both thighs are over 45 degrees from upright, in the window's middle or at its end."""
    span = int((window.length - 1) * window.speed)
    rows = window.clip.start + window.first + np.array([[span // 2], [span]])
    return bool((window.store.columns["sensor_orientation"][rows, _THIGHS, 1, 1] < 0.7).all(1).any())
