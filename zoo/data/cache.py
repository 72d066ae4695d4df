"""Sources converted once into memory-mapped arrays.

A store is a folder named by the hash of its files' content and its settings. It is built under another
name and renamed when whole, behind a lock, so neither an interruption nor a parallel run can spoil it.
"""

import hashlib
import json
import logging
import math
import os
import shutil
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from tqdm import tqdm

from zoo.body.body import Body
from zoo.data.clip import Clip, to_clip
from zoo.data.sources.base import Source, Take
from zoo.errors import UserError
from zoo.files import write_text
from zoo.sensors.layout import ALL_SENSORS

CACHE_VERSION = 1
"""Raise it whenever a reader, the retargeting or the synthesis changes its results."""

COLUMNS = {
    "rotations": (24, 3, 3),
    "translation": (3,),
    "sensor_orientation": (len(ALL_SENSORS), 3, 3),
    "sensor_acceleration": (len(ALL_SENSORS), 3),
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClipInfo:
    name: str
    take: str
    subject: str
    start: int  # its first row in the store
    length: int
    measured: list[str]
    has_translation: bool
    offset: int  # its first frame in its take


class Store:
    """The clips of one source, end to end in one array per column."""

    def __init__(self, folder: Path) -> None:
        index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
        self.folder = folder
        self.clips = [ClipInfo(**clip) for clip in index["clips"]]
        offsets = np.load(folder / "offsets.npy")
        self.offsets = {clip.start: bones for clip, bones in zip(self.clips, offsets, strict=True)}
        self.skipped: list[str] = index["skipped"]
        self.notes: list[str] = index["notes"]
        self.frames = sum(clip.length for clip in self.clips)
        for name, shape in COLUMNS.items():
            if (folder / name).stat().st_size != 4 * self.frames * math.prod(shape):
                raise ValueError(f"{folder / name} has the wrong size")

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return {
            name: np.asarray(np.memmap(self.folder / name, np.float32, "r", shape=(self.frames, *shape)))
            for name, shape in COLUMNS.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "columns"}  # workers map their own


def default_folder() -> Path:
    """``$ZOO_CACHE``, or else ``imu-zoo`` in the user's cache folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("ZOO_CACHE") or home / "imu-zoo")


def open_store(name: str, source: Source, body: Body, cache: Path) -> Store:
    """The converted source, from the cache if it is there."""
    takes = source.takes()
    if not takes:
        raise UserError(f"No files found for data set '{name}'. Expected {source.expected}")
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(cache, error) from error
    digests = _digests([file for take in takes for file in take.files], cache / f"{name}.digests.json")
    content = [(take.name, take.subject, [digests[file] for file in take.files]) for take in takes]
    key = json.dumps([CACHE_VERSION, type(source).__name__, source.settings(), body.fingerprint, content])
    folder = cache / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    with FileLock(f"{folder}.lock"):
        try:
            store = Store(folder)
        except (OSError, ValueError, KeyError, TypeError, EOFError):
            _build(name, source, takes, body, folder)
            store = Store(folder)
            _list(f"{name}: ", store.notes, logging.INFO)
    _list(f"{name}: skipped ", store.skipped, logging.WARNING)
    return store


def _build(name: str, source: Source, takes: list[Take], body: Body, folder: Path) -> None:
    partial = folder.with_name(folder.name + ".partial")
    for stale in (partial, folder):
        shutil.rmtree(stale, ignore_errors=True)
    index: dict[str, Any] = {"format_version": CACHE_VERSION, "clips": [], "skipped": [], "notes": []}
    try:
        partial.mkdir()
        with ExitStack() as stack:
            files = {column: stack.enter_context((partial / column).open("wb")) for column in COLUMNS}
            start, offsets = 0, []
            for take in tqdm(takes, desc=f"Converting {name}", unit="take", leave=False, mininterval=1.0):
                try:
                    clips, notes = _convert(take, body)
                except (UserError, OSError) as error:
                    index["skipped"].append(str(error))
                    continue
                index["notes"] += notes
                for label, offset, clip in clips:
                    for column, file in files.items():
                        file.write(getattr(clip, column).contiguous().numpy().data)
                    offsets.append(clip.offsets.numpy())
                    about = (list(clip.measured), clip.has_translation, offset)
                    index["clips"].append(
                        asdict(ClipInfo(label, take.name, take.subject, start, len(clip), *about))
                    )
                    start += len(clip)
            for file in files.values():
                file.flush()
                os.fsync(file.fileno())
        if not index["clips"]:
            raise UserError(
                f"None of the {len(takes)} file(s) of data set '{name}' is usable. "
                f"First: {index['skipped'][0]}\n"
                f"Expected {source.expected}"
            )
        np.save(partial / "offsets.npy", np.stack(offsets))
        write_text(partial / "index.json", json.dumps(index))
        partial.rename(folder)
    except OSError as error:
        raise _unwritable(folder.parent, error) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _unwritable(cache: Path, error: OSError) -> UserError:
    return UserError(
        f"The cache in {cache} could not be written: {error.strerror}. "
        "Free some space, or name another folder with cache=DIR."
    )


def _convert(take: Take, body: Body) -> tuple[list[tuple[str, int, Clip]], list[str]]:
    clips, notes = [], []
    for motion in take.read():
        label = f"{take.name}/{motion.name}" if motion.name else take.name
        clip, spans = to_clip(motion, body, take.files[0] if take.files else label)
        notes += [f"{label}: {note}" for note in clip.notes]
        clips += [
            (label if len(spans) == 1 else f"{label}@{start}", start, clip.part(start, stop))
            for start, stop in spans
        ]
    return clips, notes


def _digests(files: Sequence[Path], memo_path: Path) -> dict[Path, str]:
    """Content hashes. A file is read again only if its size, times or inode changed."""
    memo: dict[str, list[str]] = {}
    with suppress(OSError, ValueError, TypeError, AttributeError):
        stored = json.loads(memo_path.read_text(encoding="utf-8"))
        memo = {key: [stamp, digest] for key, (stamp, digest) in stored.items()}
    digests, changed = {}, False
    for path in dict.fromkeys(files):
        try:
            stat, key = path.stat(), str(path.absolute())
            stamp = f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}"
            if memo.get(key, [""])[0] != stamp and path.is_file():
                with path.open("rb") as file:
                    memo[key], changed = [stamp, hashlib.file_digest(file, "sha256").hexdigest()], True
            digests[path] = memo[key][1]
        except (OSError, KeyError):
            digests[path] = "unreadable"
    if changed:
        write_text(memo_path, json.dumps(memo))
    return digests


def _list(prefix: str, lines: list[str], level: int, most: int = 20) -> None:
    for line in lines[:most]:
        log.log(level, prefix + line)
    if len(lines) > most:
        log.log(level, f"{prefix}... and {len(lines) - most} more; the cache's index.json lists them all")
