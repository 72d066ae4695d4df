"""Who in a capture wears the IMUs, and their readings on the cameras' clock and in the cameras' axes."""

import logging
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import islice

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch.nn.functional import normalize

from zoo.body.bones import BONES, PARENTS, sensor_bones
from zoo.body.rotations import rotate, slerp
from zoo.errors import UserError
from zoo.recordings.readings import Recording
from zoo.recordings.subject import as_option
from zoo.sensors.camera.keypoints import KEYPOINTS
from zoo.sensors.camera.registration import STRANGER_ERROR, Bones, Registration, register
from zoo.sensors.camera.tracking import Track
from zoo.sensors.imu import FPS

MAX_DISAGREEMENT = math.radians(25)
MIN_CORRELATION = 0.35
MIN_EVIDENCE = 0.8
"""Below this, the IMUs are not taken to be a person's."""

STRONG_EVIDENCE = 1.5
"""Below this, there is a warning: at the best of all lags, a stranger comes close now and then."""

_CLEAR = 1.5  # times the evidence of the next person
_CANDIDATES = 32  # tracks for which every lag is tried

log = logging.getLogger(__name__)


def find_wearer(
    tracks: Sequence[Track], recording: Recording, fps: float, start: float | None, given: list[int] | None
) -> tuple[list[int], Registration]:
    """The numbers of the wearer's tracks, and how the IMUs fit them. ``given`` tracks are only checked.

    ``start`` is the IMUs' time at the capture's first frame, if it is known.
    """
    search = _Search(tracks, recording, fps, start)
    numbers, fit = search.choose() if given is None else (given, search.check(given))
    log.info(f"The videos start at {fit.lag / FPS:.2f} s of the IMU recording; {_describe(fit)}.")
    return numbers, fit


def aligned(recording: Recording, fit: Registration, frames: int, fps: float) -> Recording:
    """The readings at a capture's frames, in its axes. They are NaN where the recording does not reach."""
    at = fit.lag + torch.arange(frames, dtype=torch.float64) * FPS / fps
    last, fraction = len(recording.orientation) - 1, (at % 1).float()[:, None]
    before, after = (index.long().clamp(0, last) for index in (at.floor(), at.ceil()))
    orientation = slerp(recording.orientation[before], recording.orientation[after], fraction)
    # The change of velocity from one video frame to the next takes in all the readings between them.
    blurred = torch.from_numpy(gaussian_filter1d(recording.acceleration.numpy(), 0.4 * FPS / fps, axis=0))
    acceleration = blurred[before].lerp(blurred[after], fraction[..., None])
    readings = fit.rotation @ orientation, rotate(fit.rotation, acceleration)
    outside = (at <= -1) | (at >= last + 1)
    return Recording(*readings, recording.sensors, recording.measured).silenced(outside[:, None])


class _Search:
    """Compares one IMU recording with a capture's tracks. All lags count from the capture's first frame."""

    def __init__(
        self, tracks: Sequence[Track], recording: Recording, fps: float, start: float | None
    ) -> None:
        self.tracks, self.fps, self.bones = tracks, fps, sensor_bones(recording.sensors)
        rest = normalize(torch.tensor(BONES.offsets)[self.bones], dim=-1)
        self.imus = Bones.of(rotate(recording.orientation, rest))
        self.lag = None if start is None else round(start * FPS)
        end = max(track.frame[-1] for track in tracks) * FPS / fps
        if self.lag is not None and not -end <= self.lag < len(self.imus):
            raise UserError(
                f"cameras.imu_start={start}: the IMUs, {len(self.imus) / FPS:.1f} s long, "
                "then miss the videos."
            )

    @cached_property
    def fits(self) -> dict[int, Registration]:
        """Each candidate's own best fit, from the most evidence down."""
        fits = [self._fit(track, self.lag) for track in self.tracks[:_CANDIDATES]]
        return dict(sorted(enumerate(fits), key=lambda item: (not _holds(item[1]), -item[1].evidence)))

    def choose(self) -> tuple[list[int], Registration]:
        """The track that fits best, with the others that continue it."""
        if len(self.tracks) == 1:
            return [0], self.check([0])
        best, fit = next(iter(self.fits.items()))
        if not _holds(fit):
            raise self._refusal(f"anyone. The nearest is person {best}", fit)
        numbers, wearer = [best], self.tracks[best]
        for number, track in enumerate(self.tracks):
            if number != best and self._continues(track, wearer, fit):
                numbers, wearer = [*numbers, number], Track.joined([wearer, track])
        fit = self._fit(wearer, fit.lag)
        self._report(numbers, fit)
        return numbers, fit

    def check(self, numbers: list[int]) -> Registration:
        """The fit of the given tracks, unless someone else's is clearly better or theirs is too poor."""
        subject = Track.joined([self.tracks[number] for number in numbers])
        fit, name = self._fit(subject, self.lag), f"person {as_option(numbers)}"
        best, lead = next(iter(self.fits.items()))
        if best not in numbers and _holds(lead, STRONG_EVIDENCE):
            if self._continues(subject, self.tracks[best], lead):
                return self._fit(subject, lead.lag, lead.rotation)
            if not _holds(fit) or (lead.evidence > _CLEAR * fit.evidence and lead.error < fit.error):
                raise UserError(
                    f"The IMUs fit person {best} ({_describe(lead)}), not {name} ({_describe(fit)}). "
                    "Leave cameras.person out to follow their wearer, or cameras.imus to follow someone else."
                )
            log.warning(f"The IMUs fit {name}, but person {best} fits them better. Check who wore them.")
        # Someone who hardly moves gives no evidence. The user can vouch for them, and so can an empty room.
        vouched = self.lag is not None and fit.error <= MAX_DISAGREEMENT
        if not (_holds(fit) or vouched or (len(self.tracks) == 1 and fit.error <= STRANGER_ERROR)):
            raise self._refusal(name, fit)
        if not _holds(fit, STRONG_EVIDENCE):
            doubt = "" if self.lag is not None else " Their time offset may be wrong: set cameras.imu_start."
            log.warning(
                f"The motion does not confirm that {name} wore the IMUs. They are used anyway.{doubt}"
            )
        return fit

    def _fit(self, track: Track, lag: int | None, rotation: torch.Tensor | None = None) -> Registration:
        first, last = (round(frame * FPS / self.fps) for frame in track.frame[[0, -1]].tolist())
        ends, starts = (
            track.points[:, [KEYPOINTS.index(BONES.names[joint]) for joint in joints]]
            for joints in (self.bones, [PARENTS[bone] for bone in self.bones])
        )
        frame = (np.arange(first, last + 1) * self.fps / FPS).round()
        at = np.searchsorted(track.frame, frame).clip(max=len(track) - 1)
        directions = normalize(torch.from_numpy(ends - starts), dim=-1).nan_to_num()[at]
        seen = Bones.of(directions * torch.from_numpy(track.frame[at] == frame)[:, None, None])
        fit = register(seen, self.imus, None if lag is None else lag + first, rotation)
        return fit._replace(lag=fit.lag - first)

    def _continues(self, track: Track, wearer: Track, theirs: Registration) -> bool:
        """Whether a track can be the wearer's, and fits about as well at the same lag and rotation."""
        if track.meets(wearer) or not track.resembles(wearer, self.fps):
            return False
        fit = self._fit(track, theirs.lag, theirs.rotation)
        return _holds(fit) and fit.error <= 1.3 * theirs.error + math.radians(1)

    def _report(self, numbers: list[int], fit: Registration) -> None:
        """Say who was chosen, and how clear that was."""
        choice = f"The IMUs fit person {as_option(numbers)} best, with an evidence of {fit.evidence:.1f}"
        clear = _holds(fit, STRONG_EVIDENCE)
        # A track that fits at the same lag while the wearer is away is more likely theirs than a rival.
        wearer = Track.joined([self.tracks[number] for number in numbers])
        rivals = (
            (number, other)
            for number, other in self.fits.items()
            if number not in numbers and (abs(other.lag - fit.lag) > 6 or self.tracks[number].meets(wearer))
        )
        for number, rival in islice(rivals, 1):
            choice += f", against {rival.evidence:.1f} for person {number}"
            clear &= fit.evidence >= _CLEAR * rival.evidence
            clear &= not (_holds(rival, STRONG_EVIDENCE) and rival.error < fit.error)
        if clear:
            log.info(f"{choice}: the choice is clear.")
        else:
            log.warning(f"{choice}: the choice is not clear. Check it, or set cameras.person and imu_start.")

    def _refusal(self, whom: str, fit: Registration) -> UserError:
        if fit.error > MAX_DISAGREEMENT:
            needed = f"{math.degrees(MAX_DISAGREEMENT):.0f} degrees or less"
        elif fit.correlation < MIN_CORRELATION:
            needed = f"a correlation of {MIN_CORRELATION}"
        else:
            needed = f"an evidence of {MIN_EVIDENCE}"
        return UserError(
            f"The IMUs do not fit {whom}: {_describe(fit)}. It takes {needed}. Check that they are from "
            "this capture, cameras.fps, cameras.imu_start, and which sensor the rig puts on which limb. "
            "If the wearer hardly moves, give both cameras.person and cameras.imu_start."
        )


def _holds(fit: Registration, evidence: float = MIN_EVIDENCE) -> bool:
    return fit.error <= MAX_DISAGREEMENT and fit.correlation >= MIN_CORRELATION and fit.evidence >= evidence


def _describe(fit: Registration) -> str:
    if math.isnan(fit.error):
        return "their limbs are never seen while the IMUs record, for an evidence of 0"
    return (
        f"bones agree to {math.degrees(fit.error):.1f} degrees, and their movements correlate by "
        f"{fit.correlation:.2f}, for an evidence of {fit.evidence:.1f}"
    )
