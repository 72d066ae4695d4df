"""A split as a folder of motion files, one for each clip, for code outside the zoo."""

import hashlib
import json
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from tqdm import tqdm

from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.errors import UserError
from zoo.files import read_text, write_text
from zoo.formats.motion.write import write_motion
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS, as_layout

INDEX = "clips.json"
FORMAT_VERSION = 1
"""Of the index, and of the way files are named."""

_MAX_INDEX_BYTES = 1 << 28
_LONGEST = 120  # characters of a stem, so that a whole path can stay within Windows' 260
_SPECIAL = re.compile(r"[.~-]|(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)

log = logging.getLogger(__name__)


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """For each name, one that every file system takes, and keeps apart from the others.

    They are percent-encoded, so ``urllib.parse.unquote`` reverses them. A very long one is cut, and ends in
    a hash.
    """
    for name, count in Counter(names).items():
        if count > 1:
            raise UserError(f"{count} clips are called '{name}'. Rename their files, to tell them apart.")
    spellings, stems = Counter(name.lower() for name in names), {}
    for name in names:
        stem = quote(name, safe="@", errors="surrogateescape")
        if spellings[name.lower()] > 1:  # Windows and macOS ignore case
            stem = re.sub(r"%..|([A-Z])", lambda found: _escaped(found[1]) if found[1] else found[0], stem)
        if _SPECIAL.match(stem):  # hidden, an option to a shell, or a device on Windows
            stem = _escaped(stem[0]) + stem[1:]
        if len(stem) > _LONGEST:
            stem = f"{stem[: _LONGEST - 17]}+{hashlib.sha256(stem.encode()).hexdigest()[:16]}"
        stems[name] = stem
    return stems


def clips_as_scored(data: PoseDataModule, split: str, name: str) -> Iterator[Batch]:
    """Each clip of a set as a batch of its own, with the readings that an entry is scored on."""
    return (data.whole([window]) for group in data.groups(split, [name]) for window in group)


def write_split(data: PoseDataModule, split: str, folder: Path) -> None:
    """Write the clips of the test sets and their index.

    Each of several sets gets a sub-folder. ``folder`` must be new or empty, and stays so on a failure.
    """
    rows: list[dict[str, Any]] = []
    with _filling(folder) as staging:
        for name, subfolder in file_stems(data.test_sets).items():
            prefix = f"{subfolder}/" if len(data.test_sets) > 1 else ""
            rows += _write_set(data, split, name, staging, prefix)
        index = {
            "format_version": FORMAT_VERSION,
            "data_fingerprint": data.fingerprint(data.test_sets),
            "split": split,
            "body": data.body.name,
            "noise": float(data.noise),
            "sensors": list(data.needs.sensors),
            "sets": {name: data.describe(name) for name in data.test_sets},
            "clips": sorted(rows, key=lambda row: row["file"]),
        }
        write_text(staging / INDEX, json.dumps(index, indent=1))
    minutes = sum(row["frames"] for row in rows) / FPS / 60
    log.info(
        f"Wrote {folder}: {len(rows)} clips ({minutes:.1f} min) of the {split} split, listed in {INDEX}."
    )
    for name in data.test_sets:
        log.info(f"{name}: {data.describe(name)}")
    if data.needs.sensors != SENSORS:
        log.info(
            f"Give evaluate sensors=[{','.join(data.needs.sensors)}] too. The readings are in this order."
        )


def listed_sensors(folder: Path) -> tuple[str, ...] | None:
    """The layout that a folder's index states, if there is one."""
    path = folder / INDEX
    if not path.is_file():
        return None
    text = read_text(path, _MAX_INDEX_BYTES)
    try:
        sensors = json.loads(text).get("sensors")
    except (ValueError, AttributeError, RecursionError) as error:
        raise UserError(f"{path} is not the index that `convert data=` writes. Remove it.") from error
    return None if sensors is None else as_layout(sensors, f"{path}: sensors")


def _write_set(
    data: PoseDataModule, split: str, name: str, folder: Path, prefix: str
) -> Iterator[dict[str, Any]]:
    listed = [clip for _, clip in data.clips(split, [name])]
    stems, clips = file_stems([clip.name for clip in listed]), {clip.name: clip for clip in listed}
    scored, real = clips_as_scored(data, split, name), data.parts[name].source.real_imus
    for batch in tqdm(scored, f"Writing {name}", len(clips), leave=False, delay=2, disable=None):
        assert batch.rotations is not None and batch.translation is not None and batch.offsets is not None
        clip = clips[batch.names[0]]
        file = f"{prefix}{stems[clip.name]}.npz"
        write_motion(
            folder / file,
            rotations=batch.rotations[0],
            translation=batch.translation[0] if clip.has_translation else None,
            offsets=batch.offsets[0],
            orientation=batch.orientation[0],
            acceleration=batch.acceleration[0],
            sensors=batch.sensors,
            measured=clip.measured if real else (),
            keep=bool(data.noise) or (bool(clip.measured) and not real),
        )
        yield {"file": file, "set": name, "clip": clip.name, "subject": clip.subject, "frames": clip.length}


@contextmanager
def _filling(folder: Path) -> Iterator[Path]:
    """A hidden folder, whose content moves into ``folder`` once the block has written all of it."""
    existed = folder.exists()
    if existed and not folder.is_dir():
        raise UserError(f"output={folder} is a file. With data=, name a folder.")
    if existed and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise UserError(f"output={folder} is not empty. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(prefix=".partial-", dir=folder) as staging:
            yield Path(staging)
            for path in sorted(Path(staging).iterdir(), key=lambda path: path.name == INDEX):
                path.rename(folder / path.name)
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()  # only if nothing was written


def _escaped(character: str) -> str:
    return f"%{ord(character):02X}"
