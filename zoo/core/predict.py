"""An entry's poses for a user's recording."""

from pathlib import Path

from zoo.core.entry import Entry
from zoo.data.pose import Pose
from zoo.errors import UserError
from zoo.recordings.read import read_recording
from zoo.recordings.readings import Recording
from zoo.sensors.layout import SENSORS


def predict_recording(model: Entry, source: Path, rig: Path | None) -> tuple[Pose, Recording]:
    """The estimated poses, and the readings of the six standard sensors, which a motion file stores."""
    if model.needs.cameras:
        raise UserError(
            f"{model.name} needs cameras. Add cameras.calibration=FILE.toml, or give an IMU entry."
        )
    needed = model.needs.sensors
    recording = read_recording(source, rig, (*SENSORS, *(name for name in needed if name not in SENSORS)))
    inputs = recording.select(needed)
    pose = model.estimate(inputs.orientation, inputs.acceleration)
    if not (pose.rotations.isfinite().all() and pose.joints.isfinite().all()):
        raise UserError(
            f"{model.name} gives poses that are not finite on {source}. Did its training diverge?"
        )
    return pose, recording.select(SENSORS)
