"""The speed of the camera branch, on generated motion."""

import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from zoo.body.body import Body
from zoo.core.registry import create_model
from zoo.data.augment import Augment
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.demo import Demo
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.triangulation import intersect


def measure(seconds: float = 20.0, repeats: int = 5) -> dict[str, float]:
    """Frames a second with four cameras and 16 joints, on a take of that length; the best of ``repeats``.

    Both triangulations start from undistorted coordinates. The entries start from pixels.
    """
    figures = {}
    for name in ("kinefuse", "adadeepfuse"):
        model = create_model(name, "bench").eval()
        sources = {"demo": Demo(subjects=6, takes=1, seconds=seconds)}
        data = PoseDataModule(
            sources, train={}, test=["demo"], needs=model.needs, body=Body(), augment=Augment()
        )
        batch = next(data.sequences("test", ["demo"]))
        figures[f"{name}_fps"] = batch.lengths[0] / _best_time(repeats, model, batch)
    assert batch.views is not None and batch.views.keypoints is not None
    cameras = batch.views.cameras[0]
    arguments = cameras, cameras.undistort(batch.views.keypoints[0]).nan_to_num(), batch.views.confidence[0]
    batched, loop = (
        batch.lengths[0] / _best_time(repeats, function, *arguments)
        for function in (intersect, intersect_in_a_loop)
    )
    return {
        "triangulation_fps": batched,
        "loop_fps": loop,
        "triangulation_speedup": batched / loop,
        **figures,
    }


def intersect_in_a_loop(cameras: Cameras, plane: Tensor, confidence: Tensor) -> Tensor:
    """The textbook form of ``intersect``: in NumPy, an SVD for each frame and joint."""
    matrices = torch.cat([cameras.rotation, cameras.translation.unsqueeze(-1)], dim=-1).double().numpy()
    coordinates, weights = plane.double().numpy(), confidence.double().numpy()
    points = np.zeros((len(coordinates), coordinates.shape[2], 3))
    for frame, joint in np.ndindex(points.shape[:2]):
        rows = coordinates[frame, :, joint, :, None] * matrices[:, 2:] - matrices[:, :2]
        last = np.linalg.svd(
            (rows * weights[frame, :, joint, None, None]).reshape(-1, 4), full_matrices=False
        )[2][-1]
        points[frame, joint] = last[:3] / (last[3] or np.nan)
    return torch.from_numpy(points)


def _best_time(repeats: int, function: Callable[..., object], *arguments: object) -> float:
    times = []
    with torch.inference_mode():
        for _ in range(repeats):
            start = time.perf_counter()
            function(*arguments)
            times.append(time.perf_counter() - start)
    return min(times)
