"""Xsens MVN's XML export: 23 segments, and the readings of the suit's sensors."""

import io
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import roma
import torch
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from torch import Tensor

from zoo.body.body import SITES
from zoo.body.kinematics import to_global
from zoo.body.rotations import nearest_rotation, rotate
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.files import check_file
from zoo.formats.motion.base import Motion
from zoo.formats.retarget.transfer import LIMBS, pelvis_path, retarget
from zoo.sensors.imu import GRAVITY

READER_VERSION = 2
"""Part of an MVNX take's key in the cache. Raise it whenever this reader's results change."""

MAX_BYTES = 16 << 30
MAX_DEPTH = 32
MAX_DISAGREEMENT = 15.0
"""Degrees between a bone as the orientations and as the positions have it, in all but one frame of twenty."""

_TRUNK = {"pelvis": "Pelvis", "spine1": "L5", "spine2": "T12", "spine3": "T8", "neck": "Neck", "head": "Head"}
_SIDED = {
    "hip": "UpperLeg", "knee": "LowerLeg", "ankle": "Foot", "foot": "Toe", "collar": "Shoulder",
    "shoulder": "UpperArm", "elbow": "ForeArm", "wrist": "Hand", "hand": "Hand",
}  # fmt: skip
_SEGMENTS = {
    name: (_TRUNK.get(name) or name.partition("_")[0] + _SIDED[name.partition("_")[2]]).lower()
    for name in SKELETON.names
}
_FAR_ENDS = LIMBS | {"spine3": "neck"}
_BONE_LENGTHS = (0.02, 1.0)  # metres
_AXES = [1, 2, 0]  # Xsens has x forward, y left, z up
_COLUMNS = ("orientation", "position", "sensororientation", "sensorfreeacceleration", "sensoracceleration")
_ENCODINGS = ("utf-8-sig", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


@dataclass
class _Content:
    version: str = ""
    fps: float = 0.0
    segments: list[str] = field(default_factory=list)
    sensors: list[str] = field(default_factory=list)
    points: dict[tuple[str, str], list[float]] = field(default_factory=dict)  # by segment and label
    values: dict[str, array] = field(default_factory=dict)  # by tag, frame after frame
    tpose: np.ndarray | None = None  # the orientations in the frame of that type
    frames: int = 0
    index: int | None = None

    def column(self, tag: str, width: int) -> Tensor:
        return torch.frombuffer(self.values[tag], dtype=torch.float32).view(self.frames, -1, width)


def read_mvnx(path: Path) -> Motion:
    """Read the solved pose. ``measured`` gets each worn sensor that the project has a name for."""
    check_file(path, MAX_BYTES)
    try:
        content = _parse(path)
        if not content.frames:
            raise ValueError('it has no frames of type "normal"')
        return _motion(content)
    except DefusedXmlException as error:
        raise UserError(f"{path}: XML entities are not allowed. Export the file again from MVN.") from error
    except ParseError as error:
        raise UserError(f"{path}: not well-formed XML ({error}); is the file cut short?") from error
    except (ValueError, OSError) as error:
        raise UserError(f"{path}: not a usable MVNX file: {error}.") from error


def _motion(content: _Content) -> Motion:
    missing = [segment for segment in _SEGMENTS.values() if segment not in content.segments]
    if missing:
        raise ValueError(f"it lacks the segment '{missing[0]}'")
    if "orientation" not in content.values:
        raise ValueError("it has no segment orientations; tick them in MVN's export options")
    rows = [content.segments.index(segment) for segment in _SEGMENTS.values()]
    world = _matrices(content.column("orientation", 4)[:, rows]) @ _rest_orientations(content, rows).mT
    directions = {name: _rest_direction(content, name) for name in _FAR_ENDS}
    rotations, translation = retarget(world, directions), None
    if "position" in content.values:
        positions = content.column("position", 3)[:, rows][..., _AXES]
        _check_positions(content, world, positions, directions)
        translation = pelvis_path(
            positions[:, 0], rotations[:, 0]
        )  # the pelvis segment starts between the hips
    motion = Motion(rotations, translation, content.fps, dict(_readings(content, to_global(rotations))))
    with_site = {_SEGMENTS[joint] for joint, _ in SITES.values()}
    if motion.measured and (others := [name for name in content.sensors if name not in with_site]):
        motion.notes.append(f"there is no site for the sensors on {', '.join(others)}, which are not used")
    return motion


def _rest_orientations(content: _Content, rows: list[int]) -> Tensor:
    """(24, 3, 3): the segments' orientations in the T-pose. In version 3, the identity is a hanging arm."""
    if content.tpose is None:
        if content.version.startswith(("1", "2", "3")) and "position" not in content.values:
            raise ValueError(
                f"version {content.version[:9]} needs a T-pose frame or the positions to tell how the arms "
                "point, and it has neither; tick the positions in MVN's export options"
            )
        return torch.eye(3).expand(len(rows), 3, 3)
    try:
        pose = _matrices(torch.from_numpy(content.tpose).view(-1, 4)[rows])
    except ValueError as error:
        raise ValueError("an orientation in its T-pose frame is not a unit quaternion") from error
    # MVN's T-pose is a natural stance, with the head 13 degrees forward. Only its quarter turns are axes.
    axes = pose.round()
    return axes.where((pose - axes).abs().amax((1, 2), keepdim=True) < 0.35, pose)


def _rest_direction(content: _Content, joint: str) -> Tensor:
    """(3,): where the bone that starts at one of ``_FAR_ENDS`` points in the T-pose."""
    if joint == "spine3":
        label, default = "jt1c7", [0.0, 0.0, 1.0]
    else:
        label, side = "j" + LIMBS[joint].replace("_", ""), 1.0 if joint.startswith("left") else -1.0
        default = [0.0, 0.0, -1.0] if joint.endswith(("hip", "knee")) else [0.0, side, 0.0]
    return torch.tensor(content.points.get((_SEGMENTS[joint], label), default))[_AXES]


def _check_positions(
    content: _Content, world: Tensor, positions: Tensor, directions: dict[str, Tensor]
) -> None:
    """Refuse a file whose limbs, chest or hips do not lie as its orientations say."""
    bones = [(name, name, end, directions[name]) for name, end in _FAR_ENDS.items()]
    bones.append(("pelvis", "right_hip", "left_hip", torch.tensor([1.0, 0.0, 0.0])))
    for name, start, end, direction in bones:
        joint, first, last = SKELETON.index(name, start, end)
        placed, turned = positions[:, last] - positions[:, first], rotate(world[:, joint], direction)
        length = float(placed.norm(dim=-1).nanmedian())
        if not _BONE_LENGTHS[0] <= length <= _BONE_LENGTHS[1]:
            raise ValueError(
                f"its positions make the segment '{_SEGMENTS[name]}' {length:.3g} m long. They must be in "
                "metres; export the file again from MVN"
            )
        errors = torch.cosine_similarity(placed, turned, dim=-1).clamp(-1, 1).acos().rad2deg()
        wrong = errors[errors > MAX_DISAGREEMENT]
        if 20 * len(wrong) > len(errors):
            cause = (
                ""
                if content.tpose is not None
                else ", and it has no T-pose frame that gives the segments' axes"
            )
            raise ValueError(
                f"the orientation of the segment '{_SEGMENTS[name]}' is {wrong.median():.0f} degrees from "
                f"where the positions put it, in {len(wrong)} of {len(errors)} frames{cause}. "
                "Export the file again from MVN"
            )


def _readings(content: _Content, world: Tensor) -> Iterator[tuple[str, tuple[Tensor, Tensor]]]:
    free = "sensorfreeacceleration" in content.values
    tag = "sensorfreeacceleration" if free else "sensoracceleration"
    if tag not in content.values or "sensororientation" not in content.values:
        return
    for sensor, (joint, _) in SITES.items():
        if _SEGMENTS[joint] in content.sensors:
            row = content.sensors.index(_SEGMENTS[joint])
            orientation = _matrices(content.column("sensororientation", 4)[:, row])
            acceleration = content.column(tag, 3)[:, row, _AXES]
            if not free:
                acceleration = rotate(orientation, acceleration) - torch.tensor([0.0, GRAVITY, 0.0])
            # The file does not hold the calibration, so it is estimated as the mean over the take.
            sensor_to_bone = nearest_rotation(
                (orientation.mT @ world[:, SKELETON.names.index(joint)]).mean(0)
            )
            yield sensor, (orientation @ sensor_to_bone, acceleration)


def _matrices(wxyz: Tensor) -> Tensor:
    length = wxyz.norm(dim=-1, keepdim=True)
    wrong = (~((length - 1).abs() < 0.02)).nonzero()
    if len(wrong):
        raise ValueError(f"an orientation in frame {int(wrong[0, 0])} is not a unit quaternion")
    return roma.unitquat_to_rotmat((wxyz / length)[..., [axis + 1 for axis in _AXES] + [0]])


def _parse(path: Path) -> _Content:
    """Stream the file: an hour's export is gigabytes of text, of which little is needed."""
    content, open_elements = _Content(), []
    with path.open("rb") as file:
        head = file.read(4096)
        starts = {name: head.decode(name, "ignore").lstrip("\ufeff \t\r\n")[:2] for name in _ENCODINGS}
        encoding = next((e for e, start in starts.items() if start in ("<?", "<!", "<m")), _ENCODINGS[0])
        file.seek(len(head.partition("<".encode(encoding.removesuffix("-sig")))[0]))
        text = io.TextIOWrapper(file, encoding, errors="replace")
        for event, element in iterparse(text, events=("start", "end")):
            if event == "start":
                open_elements.append(element)
                if len(open_elements) > MAX_DEPTH:
                    raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
                continue
            open_elements.pop()
            if _read_element(content, element):
                del open_elements[-1][:]
    return content


def _read_element(content: _Content, element: Element) -> bool:
    """Store what a finished element holds. True for a frame, which can then be dropped."""
    tag, label = _tag(element), element.get("label", "").strip().lower()
    if tag == "segment":
        content.segments.append(label)
        for point in (item for item in element.iter() if _tag(item) == "point" and len(item)):
            content.points[label, point.get("label", "").lower()] = _numbers(point[0], 3, "a point").tolist()
    elif tag == "sensor":
        content.sensors.append(label)
    elif tag == "subject":
        if content.fps:
            raise ValueError("it holds several subjects; export one file for each")
        if not element.get("frameRate"):
            raise ValueError("its subject has no frameRate")
        content.fps = float(element.get("frameRate", "").replace(",", "."))
    elif tag == "mvnx":
        content.version = element.get("version", "").strip()
    elif tag == "frame":
        kind = element.get("type", "normal").strip().lower()
        if kind == "normal":
            _read_frame(content, element)
        elif kind == "tpose":
            for child in (c for c in element if _tag(c) == "orientation" and (c.text or "").strip()):
                content.tpose = _numbers(child, 4 * len(content.segments), "the T-pose frame")
    return tag == "frame"


def _read_frame(content: _Content, frame: Element) -> None:
    where = f"frame {content.frames}"
    index = int(frame.get("index") or content.frames)
    if content.index is not None and index != content.index + 1:
        raise ValueError(f"frame index {index} follows {content.index}; export it without skipping frames")
    found = {tag: child for child in frame if (tag := _tag(child)) in _COLUMNS and (child.text or "").strip()}
    if content.frames and found.keys() != content.values.keys():
        raise ValueError(
            f"{where} differs from the first in having {min(found.keys() ^ content.values.keys())}"
        )
    for tag, child in found.items():
        owners = content.sensors if tag.startswith("sensor") else content.segments
        count = len(owners) * (4 if tag.endswith("orientation") else 3)
        content.values.setdefault(tag, array("f")).frombytes(_numbers(child, count, where).tobytes())
    content.frames, content.index = content.frames + 1, index


def _numbers(element: Element, count: int, where: str) -> np.ndarray:
    """The first ``count`` numbers. Gloves and props add theirs behind the body's."""
    words = (element.text or "").replace(",", ".").split()
    if len(words) < count or (len(words) - count) % (4 if _tag(element).endswith("orientation") else 3):
        raise ValueError(f"{where} has {len(words)} values of {_tag(element)}, not {count}")
    try:
        return np.array(words[:count], dtype=np.float32)
    except ValueError as error:
        raise ValueError(f"the {_tag(element)} of {where} is not all numbers") from error


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()
