"""The mistakes in outside predictions that only a comparison with their clips can show."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np
from torch import Tensor

from zoo.body.kinematics import core_of, to_local
from zoo.body.rotations import angle_between
from zoo.data.batch import Batch
from zoo.errors import UserError
from zoo.formats.motion.npz import load_arrays
from zoo.formats.motion.prediction import read_prediction
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS, layout_name

_SAME_ANGLE = math.radians(0.1)  # covers half precision, and the rounding in a BVH file
_SAME_PLACE = 0.002  # metres
_SAME_ACCELERATION = 0.05  # m/s^2
_ON_THE_SPOT = 0.25  # metres: a BVH rig that turns about a fixed root moves our pelvis by up to this
_FAR_BETTER = 0.7  # of the error
_SAMPLES = 256

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """How one file compares with its clip."""

    file: Path
    notes: list[str]
    true_rotations: bool | None  # None if the clip is motionless, and so may be predicted exactly
    errors: dict[str, float]  # the mean angle error, by the way its matrices are understood
    path_scored: bool  # the clip has a translation
    has_path: bool
    moves: bool
    true_path: bool


def inspect(file: Path, clip: Batch) -> Finding:
    """Read a file, and refuse it if it does not fit ``clip``, a batch of one."""
    assert clip.rotations is not None and clip.translation is not None and clip.has_translation is not None
    motion, (frames,) = read_prediction(file), clip.lengths
    if len(motion.rotations) != frames:
        raise UserError(
            f"{file} has {len(motion.rotations)} frames, but its clip has {frames}. Give one pose for each "
            f"frame, at {FPS} Hz, also at the clip's ends."
        )
    notes = [*motion.notes, *_notes_on_readings(file, clip)]
    step = max(1, frames // _SAMPLES)
    predicted, true = motion.rotations[::step], core_of(clip.rotations[0, ::step])
    conventions = {"local": predicted, "global": to_local(predicted), "transposed": predicted.mT}
    errors = {kind: angle_between(core_of(local), true) for kind, local in conventions.items()}
    motionless = angle_between(true, true[:1]).max() < _SAME_ANGLE
    path, true_path = motion.translation, clip.translation[0]
    still = _ON_THE_SPOT if file.suffix.lower() == ".bvh" else _SAME_PLACE
    return Finding(
        file=file,
        notes=notes,
        true_rotations=None if motionless else bool(errors["local"].mean() < _SAME_ANGLE),
        errors={kind: float(error.mean()) for kind, error in errors.items()},
        path_scored=bool(clip.has_translation[0]),
        has_path=path is not None,
        moves=path is not None and _extent(path) > still,
        true_path=path is not None and _extent(path - true_path) < _SAME_PLACE < _extent(true_path) / 100,
    )


def check_poses(name: str, findings: Sequence[Finding]) -> None:
    """Refuse the truth among predictions, and warn of rotations that seem to follow another convention."""
    copies = [found.file for found in findings if found.true_rotations]
    if copies and any(found.true_rotations is False for found in findings):
        raise UserError(
            f"{copies[0].parent}: {len(copies)} of the {len(findings)} files hold the true rotations, not a "
            f"prediction: {some(copies)}. Write the predictions to a folder of their own."
        )
    if copies:
        log.warning(
            f"{name}: the files hold the true rotations, so the scores are not those of a method. Is "
            "predictions= the folder that convert wrote?"
        )
        return
    errors = {kind: fmean(found.errors[kind] for found in findings) for kind in findings[0].errors}
    likeliest = min(errors, key=errors.__getitem__)
    if errors[likeliest] < _FAR_BETTER * errors["local"]:
        log.warning(
            f"{name}: the rotations seem to be {likeliest}, as they fit the truth far better when read so. "
            "They are scored as local rotations, each taking a joint's frame to its parent's."
        )


def paths_count(name: str, findings: Sequence[Finding]) -> bool:
    """Whether the files have paths of their own, for all the clips on which a path is scored."""
    scored = [found for found in findings if found.path_scored]
    copies = [found.file for found in scored if found.true_path]
    lacking = [found.file for found in scored if not found.has_path]
    if len(lacking) == len(scored):
        return False
    if lacking:
        cause = f"{len(lacking)} of the files have no translation ({some(lacking)})"
    elif not any(found.moves for found in scored):
        cause = "the translation stays on the spot in every file"
    elif copies and not any(found.true_rotations for found in findings):
        cause = f"{len(copies)} of the files hold the true translation ({some(copies)})"
    else:
        return True
    log.warning(f"{name}: drift and foot slide are not scored, since {cause}.")
    return False


def some(files: Sequence[Path]) -> str:
    """The first few names, for a message."""
    return ", ".join(file.name for file in files[:3]) + (", ..." if len(files) > 3 else "")


def _notes_on_readings(file: Path, clip: Batch) -> Iterator[str]:
    """``predict`` keeps its input beside the poses, which shows what they were made from."""
    if file.suffix.lower() != ".npz":
        return
    arrays = load_arrays(file, ("imu_acceleration", "imu_sensors"))
    stored, own = arrays.get("imu_acceleration"), clip.acceleration[0].numpy()
    sensors = [str(name) for name in np.ravel(arrays.get("imu_sensors", SENSORS))]
    if stored is None or stored.shape != (len(own), len(sensors), 3) or stored.dtype.kind != "f":
        return
    if set(sensors) != set(clip.sensors):
        yield (
            f"the readings stored beside the poses are of {layout_name(sensors)}, but the run is ranked with "
            f"{layout_name(clip.sensors)}. Give evaluate the sensors that the poses were made from"
        )
    elif not np.allclose(
        stored[:, [*map(sensors.index, clip.sensors)]], own, rtol=0.01, atol=_SAME_ACCELERATION
    ):
        yield (
            "the readings stored beside the poses are not the clip's. Give evaluate the data, body and noise "
            "options that convert had, and keep each file's name"
        )


def _extent(path: Tensor) -> float:
    """The farthest that a (T, 3) path gets from its start."""
    return float((path - path[0]).norm(dim=-1).max())
