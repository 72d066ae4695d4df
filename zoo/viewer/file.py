"""The viewer's file: the page in ``page/``, with a scene packed into it. It can be read back as data."""

import base64
import json
import logging
import re
import zlib
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from einops import rearrange

from zoo.errors import UserError
from zoo.files import read_text, write_text
from zoo.viewer.scene import RAMP, UNITS, Excerpt, Scene, evenly

FORMAT_VERSION = 1
"""The version of the page's data block."""

SUFFIX = ".html"
MAX_BYTES = 2_990_000

_MAX_VALUES = 16_000_000  # in all tracks: a pose that never moves packs into nothing, but has to be unpacked
_MAX_METRES = 250_000  # metres; differences of differences of millimetres then fit 32 bits
_OPENING = '<script id="scene" type="application/json">'
_SCRIPTS = ("data", "body", "raster", "stage", "curve", "app")

log = logging.getLogger(__name__)


def write_viewer(path: Path, scene: Scene) -> None:
    """Write the page atomically. Excerpts are left out evenly until it fits, and the page says so."""
    page = files(__package__) / "page"
    parts = {
        "style": (page / "style.css").read_text("utf-8"),
        "script": "\n".join((page / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    }
    template = (page / "page.html").read_text("utf-8")
    before, after = re.sub(r"\{\{(\w+)\}\}", lambda mark: parts[mark[1]], template).split(_OPENING)
    header = {
        "format_version": FORMAT_VERSION,
        "title": _shorten(scene.title),
        "subtitle": _shorten(scene.subtitle),
        "labels": [_shorten(label) for label in scene.labels],
        "joints": scene.joints,
        "scored": scene.scored,
        "seconds": scene.seconds,
        "unit": scene.unit,
        "scale": UNITS[scene.unit],
        "ramp": RAMP,
        "notes": [_shorten(note) for note in scene.notes[:20]],
    }
    frame = before + _OPENING + _json({**header, "excerpts": []}) + after
    max_bytes = (
        MAX_BYTES - len(frame.encode()) - frame.count("\n")
    )  # Windows writes two bytes for a line's end
    kept = _pack_to_fit(scene, max_bytes)
    write_text(path, before + _OPENING + _json({**header, "excerpts": kept}) + after)
    seconds = sum(item["frames"] / item["fps"] for item in kept)
    if kept[0]["truth"] is None and seconds < scene.seconds - 0.5:  # of a test set, only a sample is expected
        log.warning(
            f"{path} holds {seconds / 60:.1f} of the {scene.seconds / 60:.1f} minutes. An .npz holds all."
        )


def read_viewer(path: Path) -> Scene:
    """The scene in a viewer's file, to the millimetre. Nothing in the file is run."""
    block = read_text(path, 2 * MAX_BYTES).partition(_OPENING)[2].partition("</script>")[0]
    try:
        data = json.loads(block)
        newer = data["format_version"] > FORMAT_VERSION
        scene = None if newer else _scene(data)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError, zlib.error) as error:
        raise UserError(f"{path} is no viewer of imu-zoo's, or is damaged. Write it again.") from error
    if scene is None:
        raise UserError(f"{path} is from a newer imu-zoo. Upgrade to read it.")
    return scene


def _pack_to_fit(scene: Scene, max_bytes: int) -> list[dict[str, Any]]:
    packed = [_pack_excerpt(excerpt) for excerpt in scene.excerpts]
    costs = np.array([(len(_json(item)) + 1, _count_values(item)) for item in packed])
    for count in range(len(packed), 0, -1):
        kept = evenly(range(len(packed)), count)
        if (costs[kept].sum(0) <= (max_bytes, _MAX_VALUES)).all():
            return [packed[index] for index in kept]
    first = scene.excerpts[0]
    return _pack_to_fit(replace(scene, excerpts=(first.cut(len(first) // 2),)), max_bytes)


def _pack_excerpt(excerpt: Excerpt) -> dict[str, Any]:
    return {
        "name": _shorten(excerpt.name),
        "remark": _shorten(excerpt.remark),
        "start": excerpt.start,
        "fps": excerpt.fps,
        "focus": excerpt.focus,
        "frames": len(excerpt),
        "truth": None if excerpt.truth is None else _pack(excerpt.truth),
        "figures": [_pack(track) for track in excerpt.figures],
    }


def _count_values(excerpt: dict[str, Any]) -> int:
    tracks = [track for track in (excerpt["truth"], *excerpt["figures"]) if track is not None]
    if excerpt["frames"] < 1 or any(track["points"] < 1 for track in tracks):
        raise ValueError("an empty track")
    return sum(3 * int(excerpt["frames"]) * int(track["points"]) for track in tracks)


def _pack(track: np.ndarray) -> dict[str, Any]:
    """Millimetres from the first point, differenced twice in time, zigzagged, split into bytes, deflated."""
    millimetres = (
        (np.nan_to_num(track.astype(float)).clip(-_MAX_METRES, _MAX_METRES) * 1000).round().astype(np.int32)
    )
    millimetres[:, 1:] -= millimetres[:, :1]
    series = rearrange(millimetres, "frame point xyz -> (point xyz) frame")
    change = np.diff(series, n=2, prepend=np.zeros((len(series), 2), np.int32))
    zigzag = ((change << 1) ^ (change >> 31)).astype("<i4").ravel()
    planes = rearrange(zigzag.view(np.uint8), "(value byte) -> byte value", byte=4)
    return {"points": track.shape[1], "data": base64.b64encode(zlib.compress(planes.tobytes())).decode()}


def _unpack(track: dict[str, Any], frames: int, joints: int) -> np.ndarray:
    if track["points"] < joints + 2:
        raise ValueError("too few points")
    raw = zlib.decompressobj().decompress(base64.b64decode(track["data"]), 12 * frames * track["points"])
    zigzag = np.frombuffer(raw, np.uint8).reshape(4, -1).T.copy().view("<u4").reshape(-1, frames)
    change = (zigzag >> 1).astype(np.int32) ^ -(zigzag & 1).astype(np.int32)
    millimetres = change.cumsum(1, np.int32).cumsum(1, np.int32).T.reshape(frames, track["points"], 3)
    millimetres[:, 1:] += millimetres[:, :1]
    return millimetres / 1000


def _scene(data: dict[str, Any]) -> Scene:
    texts: Any = {key: tuple(map(str, data[key])) for key in ("labels", "joints", "scored", "notes")}
    items, joints = data["excerpts"], len(texts["joints"])
    if not 0 < sum(map(_count_values, items)) <= _MAX_VALUES or data["unit"] not in UNITS:
        raise ValueError("not what is written")
    if not texts["labels"] or any(len(item["figures"]) != len(texts["labels"]) for item in items):
        raise ValueError("labels and figures differ")
    excerpts = tuple(
        Excerpt(
            name=str(item["name"]),
            remark=str(item["remark"]),
            start=float(item["start"]),
            fps=float(item["fps"]),
            focus=int(item["focus"]),
            truth=None if item["truth"] is None else _unpack(item["truth"], item["frames"], joints),
            figures=tuple(_unpack(track, item["frames"], joints) for track in item["figures"]),
        )
        for item in items
    )
    return Scene(
        title=str(data["title"]),
        subtitle=str(data["subtitle"]),
        seconds=float(data["seconds"]),
        unit=data["unit"],
        excerpts=excerpts,
        **texts,
    )


def _shorten(text: str) -> str:
    return text if len(text) <= 400 else f"{text[:200]}…{text[-199:]}"


def _json(value: object) -> str:
    """ASCII without ``<``, so that no text can end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
