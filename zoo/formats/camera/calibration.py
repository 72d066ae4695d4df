"""Camera calibrations as Pose2Sim and Anipose write them."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from zoo.errors import UserError
from zoo.files import read_text
from zoo.sensors.camera.model import Cameras

MAX_BYTES = 4 << 20
MAX_CAMERAS = 64

_SIZES = {"size": (2,), "matrix": (9,), "distortions": range(15), "rotation": (3,), "translation": (3,)}


def read_calibration(path: Path) -> tuple[list[str], Cameras]:
    """The cameras and their names, in the file's order, axes and unit of length."""
    try:
        content = tomllib.loads(read_text(path, MAX_BYTES).replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(
            f"{path}: not a TOML file ({error}). Give a Pose2Sim or Anipose calibration."
        ) from error
    sections = dict(_camera_sections(content))
    if not 2 <= len(sections) <= MAX_CAMERAS:
        raise UserError(
            f"{path} describes {len(sections)} camera(s); from 2 to {MAX_CAMERAS} are needed. "
            "Give a Pose2Sim or Anipose calibration, with a section for each."
        )
    names = [str(section.get("name", title)) for title, section in sections.items()]
    return names, Cameras.stack(
        [_camera(section, f"{path}, [{title}]") for title, section in sections.items()]
    )


def _camera_sections(table: dict[str, Any], parents: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Pose2Sim does not quote a title, so TOML takes a camera's name with dots for sections in sections."""
    for title, section in table.items():
        if isinstance(section, dict) and len(parents) < 8:
            keys = {key.lower(): value for key, value in section.items()}
            if keys.keys() & {"matrix", "rotation", "translation"}:  # unlike [metadata] or [checkerboard]
                yield ".".join((*parents, title)), keys
            else:
                yield from _camera_sections(section, (*parents, title))


def _camera(section: dict[str, Any], where: str) -> Cameras:
    values = {}
    for key, sizes in _SIZES.items():
        try:
            values[key] = np.array(section[key], dtype=float).flatten()
            if len(values[key]) not in sizes or not np.isfinite(values[key]).all():
                raise ValueError
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            wanted = f"{sizes[0]} numbers" if len(sizes) == 1 else "OpenCV's coefficients"
            raise UserError(f"{where}: '{key}' must hold {wanted}, with decimal points.") from error
    fisheye = section.get("fisheye", False)
    if not isinstance(fisheye, bool):
        raise UserError(f"{where}: 'fisheye' must be true or false, without quotes.")
    if values["distortions"][4 if fisheye else 5 :].any():
        raise UserError(
            f"{where}: too many distortions. Calibrate with (k1, k2, p1, p2, k3), or a fisheye's four."
        )
    matrix = values["matrix"].reshape(3, 3)
    if not np.allclose(matrix[2], [0, 0, 1]):
        raise UserError(f"{where}: the last row of 'matrix' must be 0, 0, 1. Is it transposed?")
    rotation = Rotation.from_rotvec(values["rotation"]).as_matrix()
    camera = Cameras.of(
        rotation, values["translation"], matrix, values["size"], values["distortions"], fisheye
    )
    camera.check(where)
    return camera
