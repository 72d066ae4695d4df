"""AMASS sequences, in the SMPL+H and the SMPL-X release."""

from pathlib import Path

import numpy as np
import torch

from zoo.errors import UserError
from zoo.formats.motion.arrays import file_errors, frames, numbers, poses
from zoo.formats.motion.base import Motion
from zoo.formats.motion.npz import load_arrays

_RATES = ("mocap_framerate", "mocap_frame_rate")
_SMPL_H, _SMPL_X, _BODY = 156, 165, 66  # values a frame; the first 22 joints of both are SMPL's
_Y_UP = torch.tensor([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


def stated_fps(path: Path) -> float | None:
    """The rate that a file states, without reading its motion. None if it cannot be read."""
    try:
        return float(np.asarray(next(iter(load_arrays(path, _RATES, pickled=True).values()))).item())
    except (UserError, StopIteration, TypeError, ValueError):
        return None


def read_amass(path: Path, fps: float | None = None) -> Motion:
    """Read a sequence. ``fps`` overrides its rate, which is wrong in many SMPL-X files."""
    arrays = load_arrays(path, ("poses", "trans", "betas", "gender", *_RATES), pickled=True)
    notes = []
    with file_errors(path, "an AMASS sequence"):
        values = numbers(arrays["poses"], "poses")
        if values.shape[1:] not in ((_SMPL_H,), (_SMPL_X,)):
            raise ValueError(f"'poses' has shape {tuple(values.shape)}, not (frames, {_SMPL_H} or {_SMPL_X})")
        rotations = poses(torch.nn.functional.pad(values[:, :_BODY], (0, 6)), "poses")
        rotations[:, 0] = _Y_UP @ rotations[:, 0]
        translation = frames(arrays["trans"], "trans", 3) @ _Y_UP.T
        if fps is None:
            key = next((key for key in _RATES if key in arrays), None)
            if key is None:
                raise UserError(f"{path}: it does not state its frame rate. Give one with the option fps.")
            fps = float(np.asarray(arrays[key]).item())
            if values.shape[1] == _SMPL_X and abs(fps - 120) < 0.01:
                notes.append("it states 120 Hz, as many SMPL-X files wrongly do; prefer the SMPL+H release")
        shape = None
        if "betas" in arrays and values.shape[1] == _SMPL_H:  # SMPL-X's coefficients mean other shapes
            shape = torch.atleast_2d(numbers(arrays["betas"], "betas"))[:1].flatten()
        gender = np.asarray(arrays.get("gender", "")).item()
    gender = gender.decode("latin-1") if isinstance(gender, bytes) else str(gender)
    gender = gender.lower().removeprefix("b'").removesuffix("'")  # some files hold the text of a bytes object
    return Motion(rotations, translation, fps, shape=shape, gender=gender or None, notes=notes)
