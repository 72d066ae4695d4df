"""Readings as sensors deliver them, and their way onto one 60 Hz clock."""

import logging
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from zoo.body.rotations import slerp
from zoo.errors import UserError
from zoo.recordings.readings import Synchronised, Track, spans_text
from zoo.sensors.imu import FPS

log = logging.getLogger(__name__)

LONG_GAP = 0.25
"""Seconds. Shorter gaps are bridged well enough; in longer ones the motion is lost."""

_SAME_INSTANT = 1e-3  # seconds: time stamps are often rounded to milliseconds
_EARLY = 0.25  # seconds by which files may differ at their ends without a warning


def synchronise(tracks: Mapping[str, Track]) -> Synchronised:
    """Resample the tracks, and report their gaps and what is cut from their ends."""
    last_in = max(tracks, key=lambda name: tracks[name].time[0])
    first_out = min(tracks, key=lambda name: tracks[name].time[-1])
    start, stop = tracks[last_in].time[0], tracks[first_out].time[-1]
    if stop <= start:
        raise UserError(
            f"{tracks[first_out].where} ends {start - stop:.1f} s before {tracks[last_in].where} begins. "
            "Give files of one recording, from sensors that share a clock."
        )
    late = start - min(track.time[0] for track in tracks.values())
    early = max(track.time[-1] for track in tracks.values()) - stop
    if late > _EARLY:
        log.warning(
            f"{last_in} ({tracks[last_in].where}) starts {late:.1f} s late. "
            "The motion, and the calibration times, count from there."
        )
    if early > _EARLY:
        log.warning(
            f"{first_out} ({tracks[first_out].where}) ends {early:.1f} s early. The motion ends there."
        )
    gaps = {name: _long_gaps(name, track, start, stop) for name, track in tracks.items()}
    at = start + np.arange(int((stop - start + _SAME_INSTANT) * FPS) + 1) / FPS
    pieces = [_resample(track, at, gaps[name]) for name, track in tracks.items()]
    return Synchronised(*(torch.stack(arrays, dim=1) for arrays in zip(*pieces, strict=True)))


def _long_gaps(name: str, track: Track, start: float, stop: float) -> np.ndarray:
    """(N,), true for the readings that a long gap follows."""
    steps, period = np.diff(track.time), track.period
    inside = (track.time[1:] > start) & (track.time[:-1] < stop)
    long = inside & (steps > max(LONG_GAP, 2.5 * period) + _SAME_INSTANT)
    short = int((inside & ~long & (steps > 1.75 * max(period, 1 / FPS))).sum())
    if short:
        log.info(f"{name}: bridged {short} short gap(s).")
    if long.any():
        spans = np.stack([track.time[:-1][long], track.time[1:][long]], axis=1).clip(start, stop) - start
        text = f"{name} ({track.where}) has no readings from {spans_text(spans)}"
        if np.diff(spans).sum() > (stop - start) / 2:
            raise UserError(f"{text}: over half of the recording. Cut it down to a part without gaps.")
        log.warning(f"{text}. The motion there is a guess.")
    return np.append(long, False)


def _resample(track: Track, at: np.ndarray, gaps: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
    time, felt = track.time - at[0], track.felt
    at = at - at[0]
    before = (np.searchsorted(time, at + _SAME_INSTANT / 2, "right") - 1).clip(0, len(time) - 1)
    after = (before + 1).clip(max=len(time) - 1)
    past = at - time[before]
    between = (past > _SAME_INSTANT / 2) & (after > before)
    first, second = before[between], after[between]
    share = torch.from_numpy(past[between] / (time[second] - time[first])).float()
    orientation, acceleration = track.orientation[before], felt[before]
    if between.any():
        orientation[between] = slerp(track.orientation[first], track.orientation[second], share)
        acceleration[between] = felt[first].lerp(felt[second], share[:, None])
    if track.period < 0.75 / FPS:
        acceleration = _frame_means(time, felt.double().numpy(), at)
    return orientation, acceleration, torch.from_numpy(gaps[before] & between)


def _frame_means(time: np.ndarray, values: np.ndarray, at: np.ndarray) -> Tensor:
    """The mean over each frame's sixtieth of a second, so that vibration does not alias into motion."""
    steps = np.diff(time)[:, None]
    slopes = np.diff(values, axis=0) / steps
    areas = (values[:-1] + values[1:]) / 2 * steps
    total = np.cumsum(areas, axis=0) - areas
    edges = np.append(at - 0.5 / FPS, at[-1] + 0.5 / FPS).clip(time[0], time[-1])
    before = (np.searchsorted(time, edges, "right") - 1).clip(0, len(steps) - 1)
    past = (edges - time[before])[:, None]
    integral = total[before] + (values[before] + slopes[before] * past / 2) * past
    return torch.from_numpy(np.diff(integral, axis=0) / np.diff(edges)[:, None]).float()
