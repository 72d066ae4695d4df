"""Scenes whose errors are known."""

import numpy as np
import torch

from zoo.body.skeleton import SKELETON
from zoo.sensors.layout import SENSORS
from zoo.viewer.posing import body_track
from zoo.viewer.scene import Excerpt, Scene

NASTY = (
    "</script><script>window.hit=1</script>",
    "=1+1",
    "<img src=x onerror=window.hit=1>",
    "<!--{{style}}\\1",
)


def walk(frames=91):
    """A T-pose that glides forwards at 1 m/s, at 30 frames a second."""
    rest = body_track(torch.eye(3).expand(1, 24, 3, 3), torch.tensor(SKELETON.offsets), SENSORS).numpy()
    return rest + np.array([0, 0.99, 0]) + np.arange(frames)[:, None, None] * [0, 0, 1 / 30]


def excerpt(name="walk", error=0.3, frames=91, **more):
    """Its estimate drifts aside, from no error to ``error`` metres."""
    truth = walk(frames)
    estimate = truth + np.linspace(0, error, frames)[:, None, None] * [1, 0, 0]
    return Excerpt(
        **{"name": name, "start": 0.0, "fps": 30.0, "truth": truth, "figures": (estimate,), **more}
    )


def scene(*excerpts, **more):
    excerpts = excerpts or (excerpt(),)
    given = {"title": "A title", "labels": ("model",), "joints": SKELETON.names, "excerpts": excerpts}
    return Scene(**{**given, "seconds": sum(len(e) / e.fps for e in excerpts), **more})
