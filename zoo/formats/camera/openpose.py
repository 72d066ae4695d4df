"""OpenPose JSON: a folder for each camera, with a file for each frame."""

import json
import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from zoo.errors import UserError, check_choice
from zoo.files import read_text
from zoo.sensors.camera.keypoints import DetectionTable

MAX_BYTES = 16 << 20
MAX_FRAMES = 500_000
MIN_CONFIDENCE = 0.1
MAX_PEOPLE = 16
"""In one image. If there are more, those with the highest total confidence are kept."""

_COCO = (*range(5, 17), 3, 4, 0)
LAYOUTS = {
    "coco_17": (17, _COCO),
    "coco_18": (18, (5, 2, 6, 3, 7, 4, 11, 8, 12, 9, 13, 10, 17, 16, 0)),
    "body_25": (25, (5, 2, 6, 3, 7, 4, 12, 9, 13, 10, 14, 11, 18, 17, 0)),
    "body_25b": (25, _COCO),
    "halpe_26": (26, _COCO),
    "blazepose_33": (33, (*range(11, 17), *range(23, 29), 7, 8, 0)),
    "halpe_68": (68, _COCO),
    "coco_133": (133, _COCO),
    "body_135": (135, _COCO),
    "halpe_136": (136, _COCO),
}
"""Name: the number of keypoints, and the indices of ``KEYPOINTS`` among them."""

log = logging.getLogger(__name__)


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
        inner = [name for name in ("pose-sync", "pose") if (root / name).is_dir()]  # a Pose2Sim trial
        raise UserError(
            f"{root} holds {len(folders)} folder(s) of JSON files{listed}, "
            f"but the calibration has {len(names)} cameras ({', '.join(names[:8])}). "
            + (f"Give input={root / inner[0]}." if inner else "There must be one for each.")
        )
    for label in (lambda name: re.sub(r"json|[\W_]", "", name.lower()), _last_number):
        labelled = {label(path.name): path for path in folders}
        if len(labelled) == len(names) and labelled.keys() == set(map(label, names)):
            return [labelled[label(name)] for name in names]
    return folders


def read_detections(folders: Sequence[Path], layout: str | None) -> tuple[DetectionTable, int, str]:
    """The detections in the frames that all folders span, the first one's number, and the files' layout."""
    if layout is not None:
        layout = str(layout).lower().replace("-", "_")
        check_choice("cameras.layout", layout, LAYOUTS)
    files = [_numbered(folder) for folder in folders]
    numbers = _common_frames(folders, files)
    images, found = [], []
    for frame, number in enumerate(numbers):
        for view, by_frame in enumerate(files):
            if number in by_frame and len(people := _people(by_frame[number])):
                layout = _layout(layout, people.shape[1], by_frame[number])
                found.append(_most_confident(people[:, LAYOUTS[layout][1]]))
                images += [(frame, view)] * len(found[-1])
    if not images or layout is None:
        raise UserError(f"{folders[0].parent}: nobody was detected in any frame.")
    frames, views = np.array(images).T
    return DetectionTable(frames, views, np.concatenate(found), len(numbers)), numbers[0], layout


def _common_frames(folders: Sequence[Path], files: Sequence[dict[int, Path]]) -> range:
    spans = [range(min(by_frame), max(by_frame) + 1) for by_frame in files]
    for folder, by_frame, span in zip(folders, files, spans, strict=True):
        if span.stop - span.start > min(MAX_FRAMES, 10 * len(by_frame)):
            raise UserError(
                f"{folder}: its {len(by_frame)} files span {span.stop - span.start:,} frames. "
                f"They must be numbered one by one, up to {MAX_FRAMES:,}."
            )
    common = range(max(span.start for span in spans), min(span.stop for span in spans))
    listed = ", ".join(
        f"{path.name} {span[0]} to {span[-1]}" for path, span in zip(folders, spans, strict=True)
    )
    if not common:
        raise UserError(
            f"{folders[0].parent}: the folders have no frame in common ({listed}). "
            "The same number must mean the same moment in all of them."
        )
    if any(span != common for span in spans):
        log.warning(
            f"The folders hold different frames ({listed}). Using {common[0]} to {common[-1]}, which they "
            "share. The same number must mean the same moment in all of them."
        )
    for folder, by_frame in zip(folders, files, strict=True):
        if missing := [number for number in common if number not in by_frame]:
            log.warning(
                f"{folder} has no file for {len(missing)} frame(s), from {missing[0]} on. "
                "They count as showing nobody."
            )
    return common


def _most_confident(people: np.ndarray) -> np.ndarray:
    totals = people[..., 2].sum(-1)
    return people[np.argsort(-totals, kind="stable")[: min(MAX_PEOPLE, np.count_nonzero(totals))]]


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
    people[~((np.abs(people) < 1e6).all(-1) & (people[..., 2] >= MIN_CONFIDENCE))] = 0
    return people[people[..., 2].any(-1)].astype(np.float32)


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
