"""What an entry is given."""

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from zoo.body.body import site_joints
from zoo.body.kinematics import core_of, from_core, positions, to_global
from zoo.body.rotations import about
from zoo.body.skeleton import FEET, SKELETON
from zoo.data.views import Views
from zoo.errors import UserError
from zoo.sensors.imu import FPS
from zoo.sensors.imu.alignment import align_keeping_root
from zoo.sensors.layout import ALL_SENSORS, SENSORS, at_all_sites, in_standard_order

if TYPE_CHECKING:
    from torch_geometric.data import Data

_STANDING = 0.008 * FPS  # m/s: TransPose's limit for a foot in contact


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What an entry asks of the datamodule and the trainer."""

    sensors: tuple[str, ...] = SENSORS
    any_layout: bool = False  # it takes any of the sites, and ``sensors`` are only its default
    layouts: tuple[tuple[str, ...], ...] = ()  # narrows ``any_layout`` to these, each in any order
    online_window: tuple[int, int] = (20, 5)  # the frames before and after the one estimated, as in the field
    idle_parameters: bool = False  # some parameters get no gradient on some steps
    cameras: bool = False  # batches carry ``views``, and ``world_joints`` as their truth
    image_size: int = 0  # views hold images of this side; with 0, detections
    frame_step: int = 1  # score only every so many frames, for entries that take each frame alone

    def __post_init__(self) -> None:
        past, future = self.online_window
        if past < 1 or future < 0:
            raise UserError(f"online_window={self.online_window}: past must be at least 1, and future 0.")

    @property
    def training_sensors(self) -> tuple[str, ...]:
        """An entry for any layout is trained on every site that it takes, and chooses among them itself."""
        if not self.any_layout:
            return self.sensors
        return in_standard_order(set().union(*self.layouts)) if self.layouts else ALL_SENSORS

    def allows(self, sensors: Collection[str]) -> bool:
        """Whether ``layouts`` leaves this one open."""
        return not self.layouts or set(sensors) in map(set, self.layouts)


@dataclass(kw_only=True)
class Batch:
    """Sequences of world-frame measurements in SI units, padded at the end by repeating their last frame."""

    orientation: Tensor  # (B, T, sensors, 3, 3)
    acceleration: Tensor  # (B, T, sensors, 3)
    lengths: tuple[int, ...]
    sensors: tuple[str, ...] = SENSORS  # the sites of the readings, in their order
    views: Views | None = None  # for entries that need cameras
    # The truth, absent when predicting.
    rotations: Tensor | None = None  # (B, T, 24, 3, 3), local
    translation: Tensor | None = None  # (B, T, 3)
    has_translation: Tensor | None = None  # (B,), false where the data set has none
    offsets: Tensor | None = None  # (B, 24, 3), each subject's bones
    world_joints: Tensor | None = None  # (B, T, 16, 3), with ``views``
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """A user's own batch needs only ``rotations`` as its truth: no path, and the built-in body."""
        if self.rotations is None:
            return
        count, frames = self.rotations.shape[:2]
        if self.has_translation is None:
            known = self.translation is not None
            self.has_translation = torch.full((count,), known, device=self.rotations.device)
        if self.translation is None:
            self.translation = self.rotations.new_zeros(count, frames, 3)
        if self.offsets is None:
            self.offsets = self.rotations.new_tensor(SKELETON.offsets).expand(count, -1, -1)

    @classmethod
    def of(cls, orientation: Tensor, acceleration: Tensor, sensors: tuple[str, ...] = SENSORS) -> "Batch":
        """A batch of readings alone, without padding."""
        count, frames = acceleration.shape[:2]
        return cls(
            orientation=orientation, acceleration=acceleration, lengths=(frames,) * count, sensors=sensors
        )

    @classmethod
    def standing(cls) -> "Batch":
        """One frame of the built-in body standing still with hanging arms, facing +z, with its truth."""
        rotations = torch.eye(3).repeat(1, 1, len(SKELETON), 1, 1)
        shoulders = SKELETON.index("left_shoulder", "right_shoulder")
        rotations[:, :, shoulders] = about("z", torch.tensor([-torch.pi / 2, torch.pi / 2]))
        orientation = to_global(rotations)[:, :, site_joints(SENSORS)]
        acceleration = torch.zeros(1, 1, len(SENSORS), 3)
        return cls(orientation=orientation, acceleration=acceleration, lengths=(1,), rotations=rotations)

    def to(self, *args: Any, **kwargs: Any) -> "Batch":
        """Move to a device."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(self, **{k: v.to(*args, **kwargs) for k, v in values.items() if hasattr(v, "to")})

    def at_all_sites(self) -> "Batch":
        """With readings of ``ALL_SENSORS``. Those of an absent sensor are zero, as are a silent one's."""
        if self.sensors == ALL_SENSORS:
            return self
        orientation, acceleration = at_all_sites(self.orientation, self.acceleration, self.sensors)
        return replace(self, orientation=orientation, acceleration=acceleration, sensors=ALL_SENSORS)

    def turned(self, angles: Tensor) -> "Batch":
        """Each sequence's readings and truth, turned about the vertical by its (B,) angle in radians."""
        assert self.views is None, "turn a batch before it gets its views"
        turn = about("y", angles.to(self.orientation))

        def apply(values: Tensor, axis: str) -> Tensor:
            with torch.autocast(turn.device.type, enabled=False):
                return torch.einsum(f"bij,b...j{axis}->b...i{axis}", turn, values)

        changes = {"orientation": apply(self.orientation, "k"), "acceleration": apply(self.acceleration, "")}
        if self.rotations is not None and self.translation is not None:
            root = apply(self.rotations[:, :, :1], "k")
            changes["rotations"] = torch.cat([root, self.rotations[:, :, 1:]], dim=2)
            changes["translation"] = apply(self.translation, "")
        return replace(self, **changes)  # type: ignore[arg-type]

    def root_aligned(self, scale: float = 1.0) -> Tensor:
        """(B, T, sensors, 12): each acceleration, divided by ``scale``, and then its orientation by rows.

        They are in the pelvis's frame, less the pelvis's acceleration. The pelvis keeps its own acceleration,
        in its frame, and its orientation in the world.
        """
        if "pelvis" not in self.sensors:
            raise UserError(
                f"Root alignment needs a sensor on the pelvis, not only {', '.join(self.sensors)}."
            )
        shift = len(self.sensors) - 1 - self.sensors.index("pelvis")  # puts the pelvis last
        if not shift:
            return align_keeping_root(self.orientation, self.acceleration, scale)
        aligned = align_keeping_root(self.orientation.roll(shift, 2), self.acceleration.roll(shift, 2), scale)
        return aligned.roll(-shift, 2)

    @property
    def padded(self) -> bool:
        return min(self.lengths) < self.acceleration.shape[1]

    @cached_property
    def mask(self) -> Tensor:
        """(B, T), false on padding."""
        frames = torch.arange(self.acceleration.shape[1], device=self.acceleration.device)
        return frames < frames.new_tensor(self.lengths)[:, None]

    @cached_property
    def graph(self) -> "Data":
        """The skeleton as a PyG graph on the batch's device. Every frame has this same graph.

        Its 24 nodes are the joints. ``edge_index`` has each bone in both directions, ``edge_attr`` their
        lengths, ``pos`` the rest pose, and ``sensor_index`` the node whose bone carries each sensor.
        """
        return copy(_graph(self.sensors, self.acceleration.device))

    def mean(self, values: Tensor, where: Tensor | None = None) -> Tensor:
        """The mean of (B, T, ...) values, leaving out the padding.

        ``where``, of shape (B,) or (B, T), leaves out more. If nothing is left, the mean is zero.
        """
        if where is None:
            return (values[self.mask] if self.padded else values).mean()
        kept = values[self.mask & where.reshape(len(where), -1)]
        return kept.sum() / max(1, kept.numel())

    @cached_property
    def core(self) -> Tensor:
        """(B, T, 15, 3, 3): the true global rotations of the core joints, in the pelvis's frame."""
        assert self.rotations is not None, "this batch has no truth"
        with torch.autocast(self.rotations.device.type, enabled=False):
            return core_of(self.rotations)

    @cached_property
    def joints(self) -> Tensor:
        """(B, T, 24, 3): the true positions in the pelvis's frame, with the outer joints straight."""
        with torch.autocast(self.core.device.type, enabled=False):
            return self.joints_of(self.core)

    @cached_property
    def velocities(self) -> Tensor:
        """(B, T, 24, 3): the joints' true velocities onto each frame, in world axes and m/s.

        The first frame has the second's. Without ``has_translation`` they lack the pelvis's own velocity.
        """
        assert self.rotations is not None and self.translation is not None, "this batch has no truth"
        assert self.offsets is not None
        with torch.autocast(self.rotations.device.type, enabled=False):
            joints = positions(to_global(self.rotations), self.offsets[:, None])
        if joints.shape[1] == 1:
            return torch.zeros_like(joints)
        steps = (joints.diff(dim=1) + self.translation.diff(dim=1)[:, :, None]) * self.mask[:, 1:, None, None]
        return FPS * torch.cat([steps[:, :1], steps], dim=1)

    @property
    def contacts(self) -> Tensor:
        """(B, T, 2): 1 where the left or right foot truly moves under 8 mm a frame, and otherwise 0."""
        speed = self.velocities[:, :, FEET].norm(dim=-1)
        return (speed < _STANDING).to(speed)

    def joints_of(self, core: Tensor) -> Tensor:
        """As ``joints``, for other core rotations on the same subjects."""
        assert self.offsets is not None, "this batch has no truth"
        return positions(from_core(core), self.offsets[:, None])


@cache
def _graph(sensors: tuple[str, ...], device: torch.device) -> "Data":
    with torch.inference_mode(False):  # training may use what validation asked for first
        graph = SKELETON.graph()
        graph.sensor_index = torch.tensor(site_joints(sensors), dtype=torch.long)
        return graph.to(device)
