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
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.render import crops_around, render
from zoo.sensors.camera.simulator import VIEWS, detect, virtual_cameras
from zoo.sensors.imu.noise import add_noise

MAX_EAGER_PIXELS = 1 << 26
"""Batches with more pixels than this, such as whole takes, load their images in chunks."""

_Recorded = tuple[MultiViewTake, Tensor]  # a take, and the numbers of a window's frames in it


@dataclass(frozen=True)
class ViewBuilder:
    """Adds views and their truth to a batch, and realistic noise to its synthetic IMUs."""

    needs: Needs
    body: Body  # on the CPU
    multiview: Mapping[str, MultiViewSource]  # by the name of the store's folder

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

        views = Views(cameras=cameras, confidence=present[..., None].float(), bone_lengths=lengths)
        if self.needs.image_size:
            views.crops = crops_around(cameras[:, None].project(joints.unsqueeze(2)), generator)
            views.confidence = views.confidence.expand(-1, -1, -1, joints.shape[2])
            images = LazyImages(
                partial(self._images, batch, replace(views), recorded, seed), len(windows) * frames
            )
            small = len(images) * count * self.needs.image_size**2 <= MAX_EAGER_PIXELS
            views.images = images[:] if small else images
        else:
            views.keypoints, confidence = detect(cameras, joints, generator)
            views.confidence = views.confidence * confidence
        return replace(self._with_noise(batch, windows, generator), views=views, world_joints=joints)

    def _with_noise(self, batch: Batch, windows: Sequence[Window], generator: torch.Generator) -> Batch:
        if not self.needs.sensors:
            return batch
        real = torch.tensor([[name in w.clip.measured for name in self.needs.sensors] for w in windows])
        orientation, acceleration = add_noise(batch.orientation, batch.acceleration, generator)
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


def describe_views(needs: Needs, source: MultiViewSource | None) -> str:
    """What in a set's views is real and what is not, for reports."""
    if source is None:
        return f"simulated cameras and {'rendered images' if needs.image_size else 'detections'}"
    words = "real cameras and images" if needs.image_size else "real cameras, simulated detections"
    return words + (
        f", test subjects {' '.join(source.seen_subjects)} seen in training" if source.seen_subjects else ""
    )
