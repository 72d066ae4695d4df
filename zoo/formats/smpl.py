"""SMPL model files, as downloaded: Python 2 pickles with chumpy and scipy objects, or ``.npz``."""

import zipfile
from pathlib import Path

import numpy as np
import torch

from zoo.body.mannequin import Mesh
from zoo.body.skeleton import SKELETON
from zoo.body.smpl import SENSOR_VERTICES, VERTICES, Figure, Smpl
from zoo.errors import UserError
from zoo.formats.motion.npz import load_arrays
from zoo.formats.pickles import load_pickle

_KEYS = ("v_template", "shapedirs", "J_regressor", "weights", "kintree_table", "f")
_COMPONENTS = 10  # every release has these, and they are the same in all
_WHERE = "Give a model from smpl.is.tue.mpg.de, such as basicmodel_m_lbs_10_207_0_v1.0.0.pkl."


def read_smpl(path: str, female: str | None = None) -> Smpl:
    """The body in a model file. ``female`` may name a second model, for female subjects' sensors."""
    return Smpl(*_load(path, "body.path"), None if female is None else _load(female, "body.female")[0])


def _load(name: str, option: str) -> tuple[Figure, Mesh]:
    path = Path(str(name)).expanduser()
    if not path.is_file():
        raise UserError(f"{option}={name}: {'not a file' if path.exists() else 'no such file'}. {_WHERE}")
    content = load_arrays(path, _KEYS, pickled=True) if zipfile.is_zipfile(path) else load_pickle(path)
    missing = [key for key in _KEYS if not isinstance(content, dict) or key not in content]
    if missing:
        raise UserError(
            f"{path}: not an SMPL model (it lacks {missing[0]}); unpack it if it is an archive. {_WHERE}"
        )
    try:
        template, directions, regressor, weights, tree, faces = (
            torch.from_numpy(np.array(content[key], dtype=np.float64)) for key in _KEYS
        )
        if weights.shape != (VERTICES, len(SKELETON)):
            raise ValueError(
                f"its weights are {tuple(weights.shape)}, not ({VERTICES}, 24); is it SMPL+H or SMPL-X?"
            )
        if tree[0, 1:].tolist() != list(SKELETON.parents[1:]):
            raise ValueError("its joints are not SMPL's")
        if faces.shape[1:] != (3,) or not 0 <= faces.min() <= faces.max() < VERTICES:
            raise ValueError("its faces are not triangles of its vertices")
        surface = torch.cat([template.view(VERTICES, 3, 1), directions[..., :_COMPONENTS]], dim=-1)
        sensors = list(SENSOR_VERTICES.values())
        points = torch.cat(
            [torch.einsum("jv,vcs->jcs", regressor.view(-1, VERTICES), surface), surface[sensors]]
        )
        if len(regressor) != len(SKELETON) or not (points.isfinite().all() and weights.isfinite().all()):
            raise ValueError("its joint regressor or its numbers are damaged")
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        raise UserError(f"{path}: not a usable SMPL model ({error}). {_WHERE}") from error
    figure = Figure(points[..., 0].float(), points[..., 1:].float(), weights[sensors].float())
    return figure, Mesh((template - points[0, :, 0]).float(), faces.long(), weights.float())
