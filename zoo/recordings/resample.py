"""Step 5: resample all tracks to 60 Hz, over the time that they share or over the time of any."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from zoo.body.rotations import slerp
from zoo.errors import UserError
from zoo.formats.motion.base import MAX_SECONDS
from zoo.recordings.clocks import FIRST_ROW
from zoo.recordings.readings import Resampled, Track, format_spans
from zoo.sensors.imu import FPS

log = logging.getLogger(__name__)

LONG_GAP = 0.25
"""In seconds. Shorter gaps are interpolated well enough; in longer ones the motion is lost."""

_SAME_INSTANT = 1e-3  # seconds: time stamps are often rounded to milliseconds
_END_TOLERANCE = 0.25  # seconds by which files may differ at their ends without a warning


def resample(tracks: Mapping[str, Track]) -> Resampled:
    """Resample the tracks, and report their gaps and what is cut from their ends."""
    last_to_start = max(tracks, key=lambda name: tracks[name].time[0])
    first_to_end = min(tracks, key=lambda name: tracks[name].time[-1])
    start, stop = tracks[last_to_start].time[0], tracks[first_to_end].time[-1]
    if stop <= start:
        raise _apart(tracks[first_to_end], tracks[last_to_start])
    late = start - min(track.time[0] for track in tracks.values())
    early = max(track.time[-1] for track in tracks.values()) - stop
    if late > _END_TOLERANCE:
        log.warning(
            f"{last_to_start} ({tracks[last_to_start].where}) starts {late:.1f} s late. "
            "The motion, and the calibration times, count from there."
        )
    if early > _END_TOLERANCE:
        log.warning(
            f"{first_to_end} ({tracks[first_to_end].where}) ends {early:.1f} s early. The motion ends there."
        )
    gaps = {name: _long_gaps(name, track, start, stop) for name, track in tracks.items()}
    frame_times = _frame_times(start, stop)
    pieces = [_resample_track(track, frame_times, gaps[name]) for name, track in tracks.items()]
    return _stacked(pieces)


def resample_whole(tracks: Mapping[str, Track], origin: float | None = None) -> Resampled:
    """Resample from the first reading of any track to the last, and report when each is silent.

    ``origin`` is the instant from which a rig counts. Ends that differ only a little are cut to one.
    """
    by_start = sorted(tracks.values(), key=lambda track: track.time[0])
    for number, track in enumerate(by_start[1:], start=1):
        latest = max(by_start[:number], key=lambda earlier: earlier.time[-1])
        if latest.time[-1] <= track.time[0]:
            raise _apart(latest, track)
    starts, stops = np.array([track.time[[0, -1]] for track in by_start]).T
    start = starts[starts <= starts.min() + _END_TOLERANCE].max()
    stop = max(start, stops[stops >= stops.max() - _END_TOLERANCE].min())
    if stop - start > MAX_SECONDS:
        raise UserError(
            f"{by_start[0].where} and the others span over {MAX_SECONDS // 3600} hours. Split them."
        )
    frame_times, pieces = _frame_times(start, stop), []
    for name, track in tracks.items():
        gaps = _find_gaps(name, track, start, stop)
        with np.errstate(invalid="ignore"):  # a frame beyond the track's ends has no mean
            orientation, acceleration, lost = _resample_track(track, frame_times, gaps)
        beyond = (frame_times < track.time[0] - _SAME_INSTANT) | (
            frame_times > track.time[-1] + _SAME_INSTANT
        )
        acceleration[beyond] = 0
        pieces.append((orientation, acceleration, lost | torch.from_numpy(beyond)))
        _report_silence(name, track, pieces[-1][2].numpy())
    return _stacked(pieces, 0 if origin is None else max(0, round((origin - start) * FPS)))


def _stacked(pieces: Sequence[tuple[Tensor, Tensor, Tensor]], origin: int = 0) -> Resampled:
    orientation, acceleration, lost = (torch.stack(arrays, dim=1) for arrays in zip(*pieces, strict=True))
    return Resampled(orientation, acceleration, lost, origin)


def _report_silence(name: str, track: Track, lost: np.ndarray) -> None:
    spans = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2) / FPS
    if len(spans):
        state = "frozen or silent" if track.was_frozen else "silent"
        log.warning(f"{name} ({track.where}) is {state} from {format_spans(spans)}, and is left out then.")


def _apart(earlier: Track, later: Track) -> UserError:
    return UserError(
        f"{earlier.where} ends {later.time[0] - earlier.time[-1]:.1f} s before {later.where} begins. "
        f"Give files of one recording. If each sensor has a clock of its own, put {FIRST_ROW} in the rig."
    )


def _frame_times(start: float, stop: float) -> np.ndarray:
    return start + np.arange(int((stop - start + _SAME_INSTANT) * FPS) + 1) / FPS


def _find_gaps(name: str, track: Track, start: float, stop: float) -> np.ndarray:
    """(N,), true for each reading that is followed by a long gap."""
    steps, period = np.diff(track.time), track.period
    inside = (track.time[1:] > start) & (track.time[:-1] < stop)
    long = inside & (steps > max(LONG_GAP, 2.5 * period) + _SAME_INSTANT)
    short = int((inside & ~long & (steps > 1.75 * max(period, 1 / FPS))).sum())
    if short:
        log.info(f"{name}: bridged {short} short gap(s).")
    return np.append(long, False)


def _long_gaps(name: str, track: Track, start: float, stop: float) -> np.ndarray:
    """As ``_find_gaps``, for gaps that will be interpolated: they are reported, or refused."""
    gaps = _find_gaps(name, track, start, stop)
    long = gaps[:-1]
    if long.any():
        spans = np.stack([track.time[:-1][long], track.time[1:][long]], axis=1).clip(start, stop) - start
        text = f"{name} ({track.where}) has no readings from {format_spans(spans)}"
        if np.diff(spans).sum() > (stop - start) / 2:
            raise UserError(f"{text}: over half of the recording. Cut it down to a part without gaps.")
        log.warning(f"{text}. The motion there is a guess.")
    return gaps


def _resample_track(track: Track, frame_times: np.ndarray, gaps: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
    time, values = track.time - frame_times[0], track.world_acceleration
    frame_times = frame_times - frame_times[0]
    before = (np.searchsorted(time, frame_times + _SAME_INSTANT / 2, "right") - 1).clip(0, len(time) - 1)
    after = (before + 1).clip(max=len(time) - 1)
    elapsed = frame_times - time[before]
    between = (elapsed > _SAME_INSTANT / 2) & (after > before)
    first, second = before[between], after[between]
    weight = torch.from_numpy(elapsed[between] / (time[second] - time[first])).float()
    orientation, acceleration = track.orientation[before], values[before]
    if between.any():
        orientation[between] = slerp(track.orientation[first], track.orientation[second], weight)
        acceleration[between] = values[first].lerp(values[second], weight[:, None])
    if track.period < 0.75 / FPS:
        acceleration = _frame_means(time, values.double().numpy(), frame_times)
    return orientation, acceleration, torch.from_numpy(gaps[before] & between)


def _frame_means(time: np.ndarray, values: np.ndarray, frame_times: np.ndarray) -> Tensor:
    """The mean over each frame's sixtieth of a second, so that vibration does not alias into motion."""
    steps = np.diff(time)[:, None]
    slopes = np.diff(values, axis=0) / steps
    areas = (values[:-1] + values[1:]) / 2 * steps
    total = np.cumsum(areas, axis=0) - areas
    edges = np.append(frame_times - 0.5 / FPS, frame_times[-1] + 0.5 / FPS).clip(time[0], time[-1])
    before = (np.searchsorted(time, edges, "right") - 1).clip(0, len(steps) - 1)
    elapsed = (edges - time[before])[:, None]
    integral = total[before] + (values[before] + slopes[before] * elapsed / 2) * elapsed
    return torch.from_numpy(np.diff(integral, axis=0) / np.diff(edges)[:, None]).float()
