"""The camera views of a batch."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

from torch import Tensor

from zoo.sensors.camera.model import Cameras
from zoo.sensors.imu import FPS


@dataclass(frozen=True)
class LazyImages:
    """A stand-in for a tensor of images that would not fit in memory. It loads each slice on demand."""

    load: Callable[[slice], Tensor]
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: slice) -> Tensor:
        return self.load(index)


@dataclass(kw_only=True)
class Views:
    """Calibrated cameras, with either their detections of the 16 joints in ``zoo.body.bones`` or images."""

    cameras: Cameras  # (B, views)
    confidence: Tensor  # (B, T, views, 16); zero where a joint or a view is missing; else one with images
    keypoints: Tensor | None = None  # (B, T, views, 16, 2) in pixels
    images: Tensor | LazyImages | None = None  # (B * T, views, 3, size, size), RGB bytes
    crops: Tensor | None = None  # (B, T, views, 3): left, top and side of each image, in the camera's pixels
    bone_lengths: Tensor | None = None  # (B, 16), where the subjects were measured
    fps: float = FPS  # of the frames in the batch

    def frame_by_frame(self) -> "Views":
        """The same views as B * T sequences of one frame."""
        frames = self.confidence.shape[1]
        per_frame = {name: getattr(self, name) for name in ("confidence", "keypoints", "crops")}
        return replace(
            self,
            cameras=self.cameras.map(lambda values: values.repeat_interleave(frames, 0)),
            bone_lengths=None
            if self.bone_lengths is None
            else self.bone_lengths.repeat_interleave(frames, 0),
            **{
                name: values.flatten(0, 1)[:, None]
                for name, values in per_frame.items()
                if values is not None
            },
        )

    def to(self, *args: Any, **kwargs: Any) -> "Views":
        """Move to a device."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(self, **{k: v.to(*args, **kwargs) for k, v in values.items() if hasattr(v, "to")})
