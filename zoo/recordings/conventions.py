"""Which units, frames and axes the readings fit, whatever the rig or the format says of them."""

from collections.abc import Mapping

from zoo.formats.imu.columns import Schema
from zoo.formats.imu.rig import Window
from zoo.recordings.fit_fused import fit_fused
from zoo.recordings.fit_raw import fit_raw
from zoo.recordings.fits import Fit
from zoo.recordings.readings import Track


def fit_conventions(
    tracks: Mapping[str, Track],
    schemas: Mapping[str, Schema],
    window: Window | None = None,
    *,
    calibrated: bool = False,
) -> dict[str, Fit]:
    """By dotted rig key, such as ``acceleration.frame``: the value that fits, and how clearly.

    ``tracks`` are from ``parse_tracks`` with these ``schemas``, and come from one kind of device. A key is
    absent if it does not apply, and all are if no convention explains the readings. The time taken does
    not grow with the recording's length.

    The sign of acceleration without gravity shows only in tracks that are named after their sites. It and
    the unit are told best with the calibration's ``window``, or if the orientations are ``calibrated``.
    """
    schema = schemas[next(iter(tracks))]
    if raw := [track.raw for track in tracks.values() if track.raw]:
        return fit_raw(raw, schema.options, {name: one.names for name, one in schema.channels.items()})
    quaternions = len(schema.columns["orientation"]) == 4
    return fit_fused(tracks, schema.options, quaternions=quaternions, window=window, calibrated=calibrated)
