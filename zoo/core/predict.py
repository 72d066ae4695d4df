"""An entry's poses for a user's recording."""

from collections.abc import Collection, Sequence
from pathlib import Path

from zoo.core.entry import Entry
from zoo.data.pose import Pose
from zoo.errors import UserError
from zoo.inference.readings import TAKES_ANY, Inputs, given_options
from zoo.recordings.read import read_recording, read_worn
from zoo.recordings.readings import MissingSensorsError, Recording
from zoo.sensors.layout import ALL_SENSORS, SENSORS


def predict_recording(
    model: Entry,
    source: Path,
    rig: Path | None,
    sensors: str | Sequence[str] | None = None,
    height: float | None = None,
) -> tuple[Pose, Recording]:
    """The estimated poses, and the readings that they come from. ``sensors`` narrows the recording's."""
    if model.needs.cameras:
        raise UserError(
            f"{model.name} needs cameras. Add cameras.calibration=FILE.toml, or give an IMU entry."
        )
    scale = Inputs.of(model.name, model.needs, sensors, height).scale  # mistakes show before any reading
    if model.needs.any_layout:
        recording = _read_unbound(model, source, rig, sensors)
    else:
        recording = _read_bound(model, source, rig)
    # A simulated sensor is on the built-in body. On one of the subject's size, it moves that much further.
    sizes = [1.0 if name in recording.measured else scale for name in recording.sensors]
    acceleration = recording.acceleration * recording.acceleration.new_tensor(sizes)[:, None]
    others = None if recording.sensors == model.needs.sensors else recording.sensors
    pose = model.estimate(recording.orientation, acceleration, **given_options(sensors=others, height=height))
    if not (pose.rotations.isfinite().all() and pose.joints.isfinite().all()):
        raise UserError(
            f"{model.name} gives poses that are not finite on {source}. Did its training diverge?"
        )
    return pose, recording


def coverage(used: Collection[str], measured: Collection[str]) -> str:
    """Which parts of the body follow a sensor, and which are guessed."""
    groups = {
        "Measured": _parts([name for name in used if name in measured]),
        "From simulated sensors": _parts([name for name in used if name not in measured]),
        "Guessed": [*_parts([name for name in ALL_SENSORS if name not in used]), "spine", "shoulders"],
    }
    return " ".join(f"{label}: {', '.join(parts)}." for label, parts in groups.items() if parts)


def _read_unbound(
    model: Entry, source: Path, rig: Path | None, sensors: str | Sequence[str] | None
) -> Recording:
    """The sensors that were worn. If the entry cannot take that layout, its own, where that can be had."""
    own = model.needs.sensors
    recording = read_worn(source, rig, sensors, own)
    if sensors is not None or model.needs.allows(recording.sensors):
        return recording
    if set(own) <= set(recording.sensors):
        return recording.select(own)
    return recording if recording.measured else read_worn(source, rig, own, own)


def _read_bound(model: Entry, source: Path, rig: Path | None) -> Recording:
    """The entry's sensors, after those of the standard six that there are: a motion file keeps them."""
    needed = model.needs.sensors
    wanted = (*SENSORS, *(name for name in needed if name not in SENSORS))
    try:
        recording = read_recording(source, rig, wanted, partial=len(needed) < len(wanted))
        if missing := [name for name in needed if name not in recording.sensors]:
            raise MissingSensorsError(f"{source}: the recording has no sensor on {', '.join(missing)}.")
    except MissingSensorsError as error:
        bound = f"{model.name} is bound to its {len(needed)} sensors. {TAKES_ANY}."
        raise UserError(f"{error} {bound}") from error
    return recording


def _parts(sensors: Collection[str]) -> list[str]:
    """The bones that carry these sensors, with left and right as one where both are there."""
    words = []
    for name in (name for name in ALL_SENSORS if name in sensors):
        part = name.removeprefix("left_").removeprefix("right_")
        both = {f"left_{part}", f"right_{part}"} <= set(sensors)
        words.append(f"{part}s".replace("foots", "feet") if both else name.replace("sternum", "chest"))
    return [word.replace("_", " ") for word in dict.fromkeys(words)]
