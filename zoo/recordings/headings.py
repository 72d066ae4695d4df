"""Step 6, first half: turn all sensors' worlds into one, in which the subject faced a known axis."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from zoo.body.rotations import about, nearest_rotation, rotate
from zoo.formats.imu.rig import Window
from zoo.recordings.readings import Resampled, Track
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import AXES, DEFAULT_FACING, direction, facing_frame, level_axis
from zoo.sensors.imu.headings.estimate import Headings, Prior, estimate_headings, steadiest
from zoo.sensors.imu.headings.sides import swapped_limbs
from zoo.sensors.imu.headings.signals import Signals, wrapped

log = logging.getLogger(__name__)

MIN_FRAMES = FPS // 2
"""A shorter recording has no motion to go by."""

_NOTABLE_DRIFT = np.radians(10.0)
_ALONG = np.radians(20.0)  # within which a sensor's axis counts as pointing forwards


@dataclass(frozen=True)
class Worn:
    """A recording's sensors, and how they sat in the calibration pose."""

    readings: Resampled
    tracks: Mapping[str, Track]
    window: Window
    rest: Tensor  # (S, 3, 3), sensor-to-world

    @classmethod
    def of(
        cls,
        readings: Resampled,
        tracks: Mapping[str, Track],
        window: Window,
        standing: Resampled | None = None,
    ) -> "Worn":
        """``standing`` is the recording in which the ``window`` lies, if that is another."""
        counted = standing or readings.part(slice(readings.origin, None))
        still = counted.orientation[round(window.start * FPS) : round(window.end * FPS)]
        return cls(readings, tracks, window, nearest_rotation(still.mean(0)))

    @property
    def up(self) -> str:
        return next(iter(self.tracks.values())).up or "y"

    @property
    def axes(self) -> Tensor:
        """(3, 3), from a sensor's world to the one in which heading errors are counted."""
        return facing_frame(direction(level_axis(self.up)), self.up, "")

    @cached_property
    def signals(self) -> dict[str, Signals]:
        readings, result = self.readings, {}
        acceleration = readings.acceleration.masked_fill(readings.lost[..., None], torch.nan)
        for column, site in enumerate(self.tracks):
            arrays = readings.orientation[:, column], acceleration[:, column], self.rest[column], self.axes
            result[site] = Signals.from_frames(site, *(array.contiguous().numpy() for array in arrays))
        return result

    def error_if_facing(self, axis: str, site: str | None = None) -> float:
        """The heading error if the subject faced along an axis of a sensor, or else of the world."""
        forward = (
            direction(axis) if site is None else self.rest[list(self.tracks).index(site)] @ direction(axis)
        )
        x, _, z = (
            self.axes @ facing_frame(forward, self.up, f"The {axis} axis of {site or 'the world'}")[2]
        ).tolist()
        return float(-np.arctan2(x, z))

    def level_axes(self, site: str) -> dict[str, float]:
        """Those of a sensor's axes that could point forwards, with the heading error that each implies."""
        rise = direction(self.up) @ self.rest[list(self.tracks).index(site)]
        return {axis: self.error_if_facing(axis, site) for axis in AXES if abs(rise @ direction(axis)) < 0.75}

    def prior(self, sites: Sequence[str]) -> Prior:
        """What the rig and the files say about the headings of some sensors."""
        facing, anchor = self.window.facing or {}, steadiest(sites)
        adrift = [site for site in sites if not self.tracks[site].has_heading]
        if isinstance(facing, str):
            error = self.error_if_facing(facing)
            return Prior(anchor, error, stated={anchor: error}, adrift=adrift, of_world=True)
        if stated := {
            site: self.error_if_facing(axis, site) for site, axis in facing.items() if site in sites
        }:
            anchor = next(iter(stated))
            return Prior(anchor, stated[anchor], stated=stated, adrift=adrift)
        if anchor not in DEFAULT_FACING:
            return Prior(anchor, adrift=adrift)
        axes = self.level_axes(anchor)
        return Prior(anchor, axes.pop(DEFAULT_FACING[anchor], None), list(axes.values()), adrift=adrift)

    def estimate(self, sites: Sequence[str]) -> Headings:
        """From the readings of ``sites`` alone."""
        window = self.window
        middle = (
            0 if window.recording else self.readings.origin + round((window.start + window.end) / 2 * FPS)
        )
        return estimate_headings(
            [self.signals[site] for site in sites], window.pose, middle, self.prior(sites)
        )

    def forward_axis(self, headings: Headings) -> str | None:
        """The axis of the anchor sensor that pointed forwards, if one did."""
        error, axes = headings.errors[headings.anchor], self.level_axes(headings.anchor)
        return next((axis for axis, own in axes.items() if abs(wrapped(own - error)) < _ALONG), None)


def facing_from_motion(
    readings: Resampled, tracks: Mapping[str, Track], window: Window
) -> dict[str, str] | None:
    """A rig's ``facing``, such as ``{"pelvis": "z"}``, if the motion shows that an axis pointed forwards.

    The ``readings`` have no gravity, and the subject stands still in the ``window``.
    """
    if len(readings.lost) < MIN_FRAMES:
        return None
    worn = Worn.of(readings, tracks, replace(window, facing=None))
    headings = worn.estimate(list(tracks))
    axis = worn.forward_axis(headings)
    return {headings.anchor: axis} if axis and headings.facing_seen else None


def common_heading(worn: Worn, given: Sequence[str] | None = None) -> tuple[Tensor, Tensor]:
    """The turns about the vertical after which every sensor has the subject facing ``level_axis``.

    They are (T, S) and, for the calibration pose, (S,) angles. Those of the ``given`` sensors owe nothing to
    the others' readings.
    """
    sites, frames = list(worn.tracks), len(worn.readings.lost)
    first = [site for site in sites if site in (given or ())] or sites
    headings = worn.estimate(first)
    _report(worn, headings, first)
    doubtful = headings.doubtful
    if others := [site for site in sites if site not in first]:
        whole = worn.estimate(sites)
        _report(worn, whole, others)
        doubtful |= whole.doubtful
        drift = {site: whole.drift[site] - whole.drift[headings.anchor] for site in others}
        headings = replace(headings, errors=whole.errors | headings.errors, drift=drift | headings.drift)
    _check_sides(worn, headings, doubtful)
    over_time = np.stack([headings.at_frames(site, frames) for site in sites], axis=1)
    return torch.from_numpy(over_time), torch.tensor([headings.errors[site] for site in sites])


def turned(orientation: Tensor, acceleration: Tensor, angles: Tensor, up: str) -> tuple[Tensor, Tensor]:
    """World-frame (..., 3, 3) and (..., 3) readings, turned by (...) ``angles`` about the axis ``up``."""
    turn = about(up[-1], angles.float() * direction(up).sum())
    return turn @ orientation, rotate(turn, acceleration)


def _check_sides(worn: Worn, headings: Headings, doubtful: Collection[str]) -> None:
    """Left and right mean nothing for a sensor whose heading is ``doubtful``."""
    sensors = {
        site: signals.turned(headings.errors[site], headings.drift[site])
        for site, signals in worn.signals.items()
        if site not in doubtful
    }
    for part in swapped_limbs(sensors, worn.window.pose):
        log.warning(
            f"left_{part} and right_{part} seem to be swapped: each moves as the other side does. "
            "Check them under sensors in the rig."
        )


def _report(worn: Worn, headings: Headings, sites: Sequence[str]) -> None:
    """Say what was changed about the ``sites``, and what stays in doubt."""
    adrift = [site for site in sites if not worn.tracks[site].has_heading]
    if headings.anchor in sites:
        _report_facing(worn, headings)
    if found := [site for site in adrift if site in headings.moved and site not in headings.untold]:
        log.info(f"Without magnetometers, the headings of {', '.join(found)} were found from the motion.")
    changes = {site: headings.errors[site] - headings.shared for site in headings.moved}
    if turned := {site: angle for site, angle in changes.items() if site in sites and site not in adrift}:
        log.warning(
            f"The sensors' headings disagree, as they do near steel. Going by the motion, they were turned: "
            f"{_degrees(turned)}. To prevent that, set calibration.headings to keep."
        )
    peaks = {site: max(headings.drift[site], key=abs) for site in sites}
    if drifting := {site: peak for site, peak in peaks.items() if abs(peak) > _NOTABLE_DRIFT}:
        level = logging.INFO if drifting.keys() <= set(adrift) else logging.WARNING
        log.log(
            level,
            f"Headings drift against {headings.anchor}, and were turned by up to: {_degrees(drifting)}.",
        )
    if untold := [site for site in headings.untold if site in sites]:
        remedy = "name each one's forward axis in calibration.facing" if adrift else "keep away from steel"
        log.warning(
            f"The motion does not tell the heading of {', '.join(untold)}, which may be wrong. "
            f"Record some steps to and fro as well, or {remedy}."
        )
    if contradicted := {site: angle for site, angle in headings.contradicted.items() if site in sites}:
        log.warning(
            f"calibration.facing was followed, but the motion contradicts it: {_degrees(contradicted)}. "
            "Correct it, or leave it out."
        )


def _report_facing(worn: Worn, headings: Headings) -> None:
    anchor, prior = headings.anchor, worn.prior(list(headings.errors))
    error, axes = headings.errors[anchor], worn.level_axes(anchor)
    if not headings.facing_told:
        taken = (
            "the pelvis sensor's z axis is taken to point backwards"
            if error == prior.expected
            else "it is a guess"
        )
        log.warning(
            f"The motion leaves in doubt which way the subject faced, so {taken}. Set calibration.facing to "
            f"a world axis, or to a sensor's forward axis, as in {{{anchor}: z}}."
        )
    elif error != prior.expected and not prior.stated:
        axis = min(axes, key=lambda name: abs(wrapped(axes[name] - error)))
        angle = abs(np.degrees(wrapped(axes[axis] - error)))
        where = "along" if angle < 0.5 else f"{angle:.0f} degrees from"
        log.info(f"Going by the motion, the subject faced {where} the {axis} axis of {anchor}.")


def _degrees(angles: Mapping[str, float]) -> str:
    return (
        ", ".join(f"{site} by {np.degrees(wrapped(angle)):+.0f}" for site, angle in angles.items())
        + " degrees"
    )
