"""The scene of an estimate beside the bones that sensors measured."""

from collections.abc import Sequence

import torch
from torch import Tensor

from zoo.body.body import site_joints
from zoo.body.rotations import slerp
from zoo.body.skeleton import SKELETON
from zoo.metrics.reference import standing_pose
from zoo.recordings.trials import Trial
from zoo.sensors.imu import FPS
from zoo.viewer.posing import as_array, body_track, floor_offset
from zoo.viewer.scene import Excerpt, Scene, evenly

_PART_FRAMES, _MAX_PARTS = 7200, 4  # of one recording
_NOTES = (
    "The truth is what all the worn sensors measured; a silent one holds still. A bone without a sensor "
    "follows its parent as in standing, so its error means nothing.",
    "The marked sensors are the entry's input. The bodies move on the spot.",
)


def measured_pose(orientation: Tensor, sensors: Sequence[str]) -> Tensor:
    """(T, 24, 3, 3) global rotations from (T, S, 3, 3) readings. Other bones follow their parents."""
    known = dict(zip(site_joints(sensors), orientation.unbind(1), strict=True))
    standing = standing_pose().to(orientation)
    lower, middle, chest = SKELETON.index("spine1", "spine2", "spine3")
    world = [known.get(0, known.get(chest, standing[0].expand(len(orientation), 3, 3)))]
    if chest in known:
        for joint, share in ((lower, 1 / 3), (middle, 2 / 3)):
            known[joint] = slerp(world[0], known[chest], orientation.new_full((len(orientation),), share))
    for joint, parent in enumerate(SKELETON.parents[1:], 1):
        world.append(known[joint] if joint in known else world[parent] @ standing[parent].T @ standing[joint])
    return torch.stack(world, dim=1)


def trial_excerpts(trial: Trial, estimated: Tensor, given: Sequence[str], offsets: Tensor) -> list[Excerpt]:
    """The scored span, or parts of a long one. ``estimated`` is (T, 24, 3, 3), in the world."""
    excerpts = []
    for first in evenly(range(trial.span.start, trial.span.stop, _PART_FRAMES), _MAX_PARTS):
        part = slice(first, min(first + _PART_FRAMES, trial.span.stop))
        true, own = measured_pose(trial.recording.orientation[part], trial.recording.sensors), estimated[part]
        if "pelvis" in given:  # as in the scores
            own = true[:, :1] @ own[:, :1].mT @ own
        tracks = [body_track(world, offsets, given) for world in (true, own)]
        lift = floor_offset(tracks[0][:, : len(SKELETON)], has_translation=False)
        truth, figure = (as_array(track + lift) for track in tracks)
        excerpts.append(Excerpt(name=trial.name, start=first / FPS, fps=FPS, figures=(figure,), truth=truth))
    return excerpts


def measured_scene(
    entry: str, subtitle: str, excerpts: Sequence[Excerpt], reference: Sequence[str], seconds: float
) -> Scene:
    """The error curve follows the far ends of the ``reference`` sites' bones."""
    ends = [SKELETON.parents.index(j) if j in SKELETON.parents else j for j in site_joints(reference)]
    return Scene(
        title=f"{entry} on real sensors",
        subtitle=subtitle,
        labels=(entry,),
        joints=SKELETON.names,
        scored=tuple(SKELETON.names[joint] for joint in ends),
        excerpts=tuple(excerpts),
        seconds=seconds,
        notes=_NOTES,
    )
