"""Camera views for batches: from a data set's real cameras if it has any, else from virtual ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from zoo.body.body import Body
from zoo.body.bones import bones_of, from_smpl
from zoo.data.batch import Batch, Needs
from zoo.data.sources.multiview import MultiViewSource, MultiViewTake
from zoo.data.views import LazyImages, Views
from zoo.data.windows import Window
from zoo.errors import UserError
from zoo.sensors.camera import hard_simulator
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.render import crops_around, render
from zoo.sensors.camera.simulator import VIEWS, detect, virtual_cameras
from zoo.sensors.imu import FPS
from zoo.sensors.imu.noise import add_noise

SIMULATORS = ("basic", "hard")
"""The values of ``simulator``. The first is the default."""

MAX_EAGER_PIXELS = 1 << 26
"""Batches with more pixels than this, such as whole takes, load their images in chunks."""

_Recorded = tuple[MultiViewTake, Tensor]  # a take, and the numbers of a window's frames in it


@dataclass(frozen=True)
class ViewBuilder:
    """Adds views and their truth to a batch, and realistic noise to its synthetic IMUs."""

    needs: Needs
    body: Body  # on the CPU
    multiview: Mapping[str, MultiViewSource]  # by the name of the store's folder
    simulator: str = "basic"

    def __call__(self, batch: Batch, windows: Sequence[Window], seed: int) -> Batch:
        assert batch.rotations is not None and batch.translation is not None and batch.offsets is not None
        generator, frames = torch.Generator().manual_seed(seed), batch.translation.shape[1]
        # The mesh has one shape, so rendered subjects all have the body's own bones.
        offsets = self.body.offsets.expand_as(batch.offsets) if self.needs.image_size else batch.offsets
        joints = from_smpl(batch.rotations, offsets[:, None]) + batch.translation.unsqueeze(-2)
        lengths = bones_of(from_smpl(torch.eye(3).expand(24, 3, 3), offsets)).norm(dim=-1)

        recorded = {
            row: (source.views(window.clip.take, self.needs.image_size > 0), window.frames(frames))
            for row, window in enumerate(windows)
            if (source := self.multiview.get(window.store.folder.name))
        }
        count = max((len(take.cameras) for take, _ in recorded.values()), default=VIEWS)
        cameras = virtual_cameras(batch.translation, generator, count)
        present = torch.ones(len(windows), frames, count, dtype=torch.bool)
        if recorded:
            rigs = [cameras[row] for row in range(len(windows))]
            for row, (take, index) in recorded.items():
                view_index = torch.arange(count) % len(
                    take.cameras
                )  # a smaller rig is filled with missing views
                rigs[row], joints[row], lengths[row] = (
                    take.cameras[view_index],
                    take.joints[index],
                    take.lengths,
                )
                present[row] = take.present[index][:, view_index] & (view_index == torch.arange(count))
            cameras = Cameras.stack(rigs)

        rates = [source.fps for w in windows if (source := self.multiview.get(w.store.folder.name))]
        fps = min(rates, default=FPS) / windows[0].step
        views = Views(cameras=cameras, confidence=present[..., None].float(), bone_lengths=lengths, fps=fps)
        if self.needs.image_size:
            views.crops = crops_around(cameras[:, None].project(joints.unsqueeze(2)), generator)
            views.confidence = views.confidence.expand(-1, -1, -1, joints.shape[2])
            images = LazyImages(
                partial(self._images, batch, replace(views), recorded, seed), len(windows) * frames
            )
            small = len(images) * count * self.needs.image_size**2 <= MAX_EAGER_PIXELS
            views.images = images[:] if small else images
        else:
            views.keypoints, confidence = (
                hard_simulator.detect(cameras, joints, batch.rotations, generator, fps)
                if self.simulator == "hard"
                else detect(cameras, joints, generator)
            )
            views.confidence = views.confidence * confidence
        return self._with_noise(replace(batch, views=views, world_joints=joints), windows, generator)

    def _with_noise(self, batch: Batch, windows: Sequence[Window], generator: torch.Generator) -> Batch:
        if not self.needs.sensors:
            return batch
        real = torch.tensor([[name in w.clip.measured for name in self.needs.sensors] for w in windows])
        assert batch.views is not None and batch.world_joints is not None and batch.rotations is not None
        ideal, body = (batch.orientation, batch.acceleration), (batch.world_joints, batch.rotations)
        orientation, acceleration = (
            hard_simulator.disturb_imus(*ideal, *body, generator, batch.views.fps)
            if self.simulator == "hard"
            else add_noise(*ideal, generator)
        )
        return replace(
            batch,
            orientation=batch.orientation.where(real[:, None, :, None, None], orientation),
            acceleration=batch.acceleration.where(real[:, None, :, None], acceleration),
        )

    def _images(
        self, batch: Batch, views: Views, recorded: Mapping[int, _Recorded], seed: int, part: slice
    ) -> Tensor:
        assert batch.rotations is not None and batch.translation is not None and views.crops is not None
        count, frames, cameras = views.crops.shape[:3]
        flat, size = torch.arange(count * frames)[part], self.needs.image_size
        rows, times = flat // frames, flat % frames
        images = torch.zeros(len(flat), cameras, 3, size, size, dtype=torch.uint8)
        virtual = torch.tensor([row not in recorded for row in rows.tolist()]).nonzero().flatten()
        for chunk in virtual.split(max(1, (1 << 17) // size**2)) if len(virtual) else ():
            index = (rows[chunk], times[chunk])
            vertices = self.body.vertices(batch.rotations[index]) + batch.translation[index][:, None]
            seeds = (flat[chunk] + seed).tolist()
            images[chunk] = render(
                self.body, vertices, views.cameras[index[0]], views.crops[index], size, seeds
            )
        for row, (take, numbers) in recorded.items():
            for view in range(cameras):
                wanted = (rows == row) & (views.confidence[row, times, view, 0] > 0)
                if wanted.any():
                    crops = views.crops[row, times[wanted], view]
                    images[wanted, view] = take.read_images(
                        view, numbers[times[wanted]].tolist(), crops, size
                    )
        return images


def check_simulator(simulator: str, needs: Needs) -> None:
    """Refuse a simulator that would not reach the entry."""
    if simulator != "basic" and (not needs.cameras or needs.image_size):
        raise UserError(
            f"simulator={simulator} makes keypoint detections, which this entry does not take. "
            "Leave it out, or use a camera entry without model.images."
        )


def describe_views(needs: Needs, source: MultiViewSource | None, simulator: str = "basic") -> str:
    """What in a set's views is real and what is not, for reports."""
    detections = "detections" if simulator == "basic" else f"detections ({simulator} simulator)"
    if source is None:
        return f"simulated cameras and {'rendered images' if needs.image_size else detections}"
    words = "real cameras and images" if needs.image_size else f"real cameras, simulated {detections}"
    return words + (
        f", test subjects {' '.join(source.seen_subjects)} seen in training" if source.seen_subjects else ""
    )
