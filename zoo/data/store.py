"""A store on disk: the clips of one source, end to end in one memory-mapped array per column."""

import json
import math
import os
import uuid
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from zoo.data.sources.base import Take
from zoo.files import write_text
from zoo.sensors.layout import ALL_SENSORS

LAYOUT = 2
"""Of a store's files. It is in the folder's name, so that no release opens another's stores."""

COLUMNS = {
    "rotations": (24, 3, 3),
    "translation": (3,),
    "sensor_orientation": (len(ALL_SENSORS), 3, 3),
    "sensor_acceleration": (len(ALL_SENSORS), 3),
}

DAMAGED = (OSError, ValueError, KeyError, TypeError, EOFError)
"""What opening a missing or damaged store raises."""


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


class ClipRows(NamedTuple):
    """A clip on its way into a store."""

    info: ClipInfo
    offsets: np.ndarray  # (24, 3)
    columns: dict[str, np.ndarray]


@dataclass
class Converted:
    """What came of one take."""

    clips: list[ClipRows] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str | None = None  # why it is skipped


class Store:
    """An open store. While the object lives, it holds a lock that keeps its folder from being deleted."""

    def __init__(self, folder: Path) -> None:
        index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
        self.folder = folder
        self.clips = [ClipInfo(**clip) for clip in index["clips"]]
        offsets = np.load(folder / "offsets.npy")
        self.offsets = {clip.start: bones for clip, bones in zip(self.clips, offsets, strict=True)}
        self.skipped: list[str] = index["skipped"]
        self.notes: list[str] = index["notes"]
        self.takes: dict[str, dict[str, list[int]]] = index["takes"]  # by key: spans of clips and of notes
        self.frames = sum(clip.length for clip in self.clips)
        for name, shape in COLUMNS.items():
            if (folder / name).stat().st_size != 4 * self.frames * math.prod(shape):
                raise ValueError(f"{folder / name} has the wrong size")
        self._take_lease()

    def _take_lease(self) -> None:
        self._lease = FileLock(self.folder / f"{uuid.uuid4().hex}.lease", thread_local=False)
        with suppress(OSError):  # a store that cannot be written to is not damaged
            self._lease.acquire()

    @property
    def fingerprint(self) -> str:
        """Equal for equal files, conversion settings and body, whatever the store's layout."""
        return self.folder.name.rpartition("-")[2]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return {
            name: np.asarray(np.memmap(self.folder / name, np.float32, "r", shape=(self.frames, *shape)))
            for name, shape in COLUMNS.items()
        }

    def converted(self, key: str) -> Converted:
        """A copy of what the take with this key gave."""
        clips, notes = (slice(*self.takes[key][part]) for part in ("clips", "notes"))
        rows = [ClipRows(clip, self.offsets[clip.start], self._read(clip)) for clip in self.clips[clips]]
        return Converted(rows, self.notes[notes])

    def _read(self, clip: ClipInfo) -> dict[str, np.ndarray]:
        widths = {name: math.prod(shape) for name, shape in COLUMNS.items()}
        return {
            name: np.fromfile(self.folder / name, np.float32, clip.length * n, offset=4 * clip.start * n)
            for name, n in widths.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        # A copy, as in a worker, maps its own arrays and takes its own lease.
        return {key: value for key, value in vars(self).items() if key not in ("columns", "_lease")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._take_lease()


def in_use(folder: Path) -> bool:
    """Whether any process has the store open. Leases that nobody holds any more are cleared away."""
    held = False
    for lease in folder.glob("*.lease"):
        try:
            FileLock(lease, timeout=0).acquire().lock.release()
        except (Timeout, OSError):
            held = True
        else:
            with suppress(OSError):
                lease.unlink()
    return held


def write_store(folder: Path, takes: Iterable[tuple[str, Take, Converted]]) -> tuple[int, list[str]]:
    """Fill an empty folder with takes and their keys. Returns the number of clips, and what was skipped."""
    index: dict[str, Any] = {"format_version": LAYOUT, "clips": [], "skipped": [], "notes": [], "takes": {}}
    start, offsets = 0, []
    with ExitStack() as stack:
        files = {column: stack.enter_context((folder / column).open("wb")) for column in COLUMNS}
        for key, take, result in takes:
            if result.error is not None:
                index["skipped"].append(result.error)
                continue
            index["takes"][key] = {
                part: [len(index[part]), len(index[part]) + len(added)]
                for part, added in (("clips", result.clips), ("notes", result.notes))
            }
            index["notes"] += result.notes
            for clip in result.clips:
                for column, file in files.items():
                    file.write(clip.columns[column].data)
                offsets.append(clip.offsets)
                index["clips"].append(asdict(replace(clip.info, subject=take.subject, start=start)))
                start += clip.info.length
        for file in files.values():
            file.flush()
            os.fsync(file.fileno())
    np.save(folder / "offsets.npy", np.array(offsets))
    write_text(folder / "index.json", json.dumps(index))
    return len(offsets), index["skipped"]
