"""The base of the data sets that have real cameras."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from zoo.body.bones import bones_of
from zoo.data.sources.base import Source
from zoo.sensors.camera.model import Cameras
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS


@dataclass(frozen=True)
class MultiViewTake:
    """The camera views of a take, in step with its motion and in the project's axes and units."""

    cameras: Cameras  # (views,)
    joints: Tensor  # (T, 16, 3): the data set's own truth
    present: Tensor  # (T, views), false where a view is missing
    # (view, frames, their crops, size) to (frames, 3, size, size) bytes.
    read_images: Callable[[int, Sequence[int], Tensor, int], Tensor]

    @cached_property
    def lengths(self) -> Tensor:
        """(16,) of the subject's bones, as the paper takes them to be known."""
        return bones_of(self.joints).norm(dim=-1).median(0).values


class MultiViewSource(Source):
    """A data set with calibrated cameras. Camera entries get these in place of virtual ones."""

    sensors: tuple[str, ...] = ALL_SENSORS
    """The sensors it can serve."""

    test_step = 1
    """Camera entries are tested on every n-th frame."""

    fps: float = FPS
    """The rate of its frames, for entries that use time. Where it varies, the lowest."""

    seen_subjects: tuple[str, ...] = ()
    """Subjects that the protocol of camera entries both trains and tests on, in different takes."""

    def __init__(self) -> None:
        self._views: dict[tuple[str, bool], MultiViewTake] = {}

    @abstractmethod
    def read_views(self, take: str, images: bool) -> MultiViewTake:
        """The views of the named take. Without ``images``, its image files need not exist."""

    def views(self, take: str, images: bool) -> MultiViewTake:
        """As ``read_views``, read once."""
        if (take, images) not in self._views:
            self._views[take, images] = self.read_views(take, images)
        return self._views[take, images]

    def camera_split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        """As ``split``, for camera entries."""
        return self.split(takes)
