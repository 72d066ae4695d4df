"""A recording in text files: find the sensors, read, check, synchronise and calibrate."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from torch import Tensor

from zoo.errors import UserError
from zoo.formats.imu.rig import MIN_WINDOW, Window
from zoo.recordings.readings import Synchronised, Track
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import DEFAULT_FACING, Calibration, find_movement

log = logging.getLogger(__name__)

_SEARCHED = 120  # seconds in which a better calibration window is looked for


def _calibrate(
    readings: Synchronised, tracks: Mapping[str, Track], window: Window, rig_path: Path | None
) -> tuple[Tensor, Tensor]:
    names, orientation, acceleration = list(tracks), readings.orientation, readings.acceleration
    still = slice(round(window.start * FPS), round(window.end * FPS))
    when = f"{rig_path}: calibration from {window.start:g} to {window.end:g} s"
    if still.stop > len(orientation) + MIN_WINDOW * FPS or len(orientation[still]) < MIN_WINDOW * FPS - 1:
        raise UserError(
            f"{when} does not lie within the recording, which lasts {len(orientation) / FPS:.2f} s. "
            "Count seconds from its start."
        )
    if readings.lost[still].any():
        name = names[int(readings.lost[still].any(0).nonzero()[0])]
        raise UserError(f"{when} falls in a gap of {name}. {_better_window(readings, names)}")
    moved = find_movement(orientation[still], acceleration[still], names)
    if moved:
        raise UserError(f"{when}: the subject moves ({moved}). {_better_window(readings, names)}")

    up, facing = next(iter(tracks.values())).up or "y", window.facing or DEFAULT_FACING
    if not isinstance(facing, str):
        guide = next(iter(facing))
        if guide in names:
            facing = {name: axis for name, axis in facing.items() if name in names}
        elif window.facing is None and window.pose == "n":
            facing = "y" if up.endswith("x") else "x"  # hanging limbs point down, whichever way one faces
        else:
            raise UserError(
                f"{rig_path}: there is no {guide} sensor to tell the way the subject faced. "
                "Set calibration.facing to a world axis, or to a sensor's forward axis, as in {left_shin: z}."
            )
    adrift = not all(track.has_heading for track in tracks.values())
    if adrift and (isinstance(facing, str) or len(facing) < len(names)):
        raise UserError(
            f"{rig_path}: without a magnetometer, a sensor does not know its heading. Record that too, or "
            "name each sensor's axis that points forwards during calibration, as "
            f"`facing: {{{', '.join(f'{name}: z' for name in names)}}}` under calibration."
        )
    try:
        calibration = Calibration(
            orientation[still],
            acceleration[still],
            pose=window.pose,
            up=up,
            frame="world",
            gravity="removed",
            facing=facing,
            sensors=names,
        )
    except UserError as error:
        raise UserError(f"{when}: {error}") from error
    return calibration(orientation, acceleration)


def _better_window(readings: Synchronised, names: Sequence[str]) -> str:
    """The first seconds of standing still, as advice."""
    step, end = FPS // 2, min(len(readings.lost), _SEARCHED * FPS)

    def is_still(start: int, stop: int) -> bool:
        part = slice(start, stop)
        moved = find_movement(readings.orientation[part], readings.acceleration[part], names)
        return stop <= end and not moved and not readings.lost[part].any()

    for start in range(0, end - FPS + 1, step):
        if is_still(start, start + FPS):
            stop = start + FPS
            while stop < start + 4 * FPS and is_still(start, stop + step):
                stop += step
            return f"All is still from {start / FPS:g} to {stop / FPS:g} s: use that if it shows the pose."
    return "Record again, and begin with three seconds of standing still."
