"""OpenPose JSON: a folder for each camera, with a file for each frame."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from zoo.errors import UserError, check_choice
from zoo.files import read_text

MAX_BYTES = 16 << 20
MAX_FRAMES = 500_000
MAX_PEOPLE = 16
"""In one image. If there are more, those with the highest total confidence are kept."""

KEYPOINTS = (
    *(
        f"{side}_{joint}"
        for joint in ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
        for side in ("left", "right")
    ),
    "left_ear",
    "right_ear",
    "nose",
)
"""The keypoints that every layout has."""

_COCO = (*range(5, 17), 3, 4, 0)
LAYOUTS = {
    "coco_17": (17, _COCO),
    "body_25": (25, (5, 2, 6, 3, 7, 4, 12, 9, 13, 10, 14, 11, 18, 17, 0)),
    "body_25b": (25, _COCO),
    "halpe_26": (26, _COCO),
}
"""Name: the number of keypoints, and the indices of ``KEYPOINTS`` among them."""


def camera_folders(root: Path, names: Sequence[str]) -> list[Path]:
    """The folder of each named camera: by name or number where all of them match, else in natural order."""
    if not root.is_dir():
        raise UserError(
            f"{root}: no such folder. Give the one that holds a folder of JSON files for each camera."
        )
    folders = [path for path in root.iterdir() if path.is_dir() and path.name[0] != "." and _json_files(path)]
    folders.sort(key=lambda path: [part.zfill(12) for part in re.split(r"(\d+)", path.name.lower())])
    if len(folders) != len(names):
        listed = f" ({', '.join(path.name for path in folders[:8])})" if folders else ""
        raise UserError(
            f"{root} holds {len(folders)} folder(s) of JSON files{listed}, "
            f"but the calibration has {len(names)} cameras ({', '.join(names[:8])}). "
            "There must be one for each."
        )
    for label in (lambda name: re.sub(r"json|[\W_]", "", name.lower()), _last_number):
        labelled = {label(path.name): path for path in folders}
        if len(labelled) == len(names) and labelled.keys() == set(map(label, names)):
            return [labelled[label(name)] for name in names]
    return folders


def read_detections(folders: Sequence[Path], layout: str | None) -> tuple[Tensor, int]:
    """(T, views, people, ``KEYPOINTS``, 3) of x, y and confidence, 0 if missing; the first frame's number."""
    if layout is not None:
        layout = str(layout).lower().replace("-", "_")
        check_choice("cameras.layout", layout, LAYOUTS)
    files = [_numbered(folder) for folder in folders]
    for folder, by_frame in zip(folders, files, strict=True):
        if by_frame.keys() != files[0].keys():
            unmatched = min(by_frame.keys() ^ files[0].keys())
            raise UserError(
                f"{folders[0]} has {len(files[0])} frames and {folder} has {len(by_frame)}; "
                f"frame {unmatched} is in only one of them. "
                "The cameras must be synchronised, and cut to the same frame numbers."
            )
    first, count = min(files[0]), max(files[0]) - min(files[0]) + 1
    if count > min(MAX_FRAMES, 10 * len(files[0])):
        raise UserError(
            f"{folders[0]}: its {len(files[0])} files span {count:,} frames. "
            f"They must be numbered one by one, up to {MAX_FRAMES:,}."
        )
    per_image = {}
    for view, by_frame in enumerate(files):
        for number, path in by_frame.items():
            if len(people := _people(path)):
                layout = _layout(layout, people.shape[1], path)
                per_image[number - first, view] = people[:, LAYOUTS[layout][1]]
    if not per_image:
        raise UserError(f"{folders[0].parent}: nobody was detected in any frame.")
    detections = np.zeros(
        (count, len(folders), max(map(len, per_image.values())), len(KEYPOINTS), 3), np.float32
    )
    for at, people in per_image.items():
        detections[at][: len(people)] = people
    return torch.from_numpy(detections), first


def _layout(layout: str | None, count: int, path: Path) -> str:
    matching = [name for name, (size, _) in LAYOUTS.items() if size == count]
    if layout in matching or (layout is None and len(matching) == 1):
        return layout or matching[0]
    options = " or ".join(f"cameras.layout={name}" for name in matching)
    if layout is None and matching:
        raise UserError(f"{path} has {count} keypoints, which come in two orders. Say which: {options}.")
    known = ", ".join(f"{name} ({size})" for name, (size, _) in LAYOUTS.items())
    expected = f", but {layout} has {LAYOUTS[layout][0]}" if layout else ""
    raise UserError(
        f"{path} has {count} keypoints{expected}. All files must share one of the layouts {known}."
    )


def _people(path: Path) -> np.ndarray:
    """(people, keypoints, 3). NaN and null, which some detectors write, count as missing."""
    text = read_text(path, MAX_BYTES)
    try:
        rows = [person["pose_keypoints_2d"] for person in json.loads(text)["people"] if person]
        rows = [np.array(row, dtype=float).reshape(-1, 3) for row in rows if len(row)]
        people = np.stack(rows) if rows else np.zeros((0, 0, 3))
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
        raise UserError(
            f"{path}: not OpenPose JSON, with x, y and confidence in people[].pose_keypoints_2d "
            f"({str(error)[:80]})."
        ) from error
    people[~((np.abs(people) < 1e6).all(-1) & (people[..., 2] > 0))] = 0
    totals = people[..., 2].sum(-1)
    return people[np.argsort(-totals, kind="stable")[: min(MAX_PEOPLE, np.count_nonzero(totals))]].astype(
        np.float32
    )


def _numbered(folder: Path) -> dict[int, Path]:
    files: dict[int, Path] = {}
    for path in _json_files(folder):
        number = _last_number(path.stem)
        if number is None or number in files:
            cause = "has no frame number in its name" if number is None else f"repeats frame {number}"
            raise UserError(f"{path} {cause}. Keep one recording in a folder, with a file for each frame.")
        files[number] = path
    return files


def _json_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() == ".json" and path.name[0] != ".")


def _last_number(name: str) -> int | None:
    numbers = re.findall(r"[0-9]+", name)
    return int(numbers[-1]) if numbers else None
