"""Checks that a capture's detections, layout and calibration belong together."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components

from zoo.errors import UserError
from zoo.formats.camera.openpose import LAYOUTS
from zoo.recordings.subject import span
from zoo.sensors.camera.keypoints import LIMBS, DetectionTable, segment_scales
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.tracking import Track

UNITS = {"metres": 1.0, "centimetres": 0.01, "millimetres": 0.001}

LOOSE, MISFIT = 0.065, 0.1
"""A view's median error in metres at which there is a warning, and a refusal. A good one has 0.025."""

_SAMPLE = 2000  # bodies on which that is measured
_WHOLE = 12  # keypoints of a detection that surely shows a person
_PROPORTION = 1.6  # the factor by which a limb may be out of proportion

log = logging.getLogger(__name__)


def check_sizes(detections: DetectionTable, cameras: Cameras, folders: Sequence[Path]) -> None:
    """Refuse keypoints that are not pixels of the calibrated pictures."""
    for view, (size, folder) in enumerate(zip(cameras.size.numpy(), folders, strict=True)):
        keypoints = detections.keypoints[detections.view == view]
        pixels = keypoints[keypoints[..., 2] > 0][:, :2]
        if len(pixels) and ((pixels > 1.05 * size).any(1).mean() > 0.2 or pixels.max() <= 1.5):
            raise UserError(
                f"{folder}: its keypoints reach {pixels[:, 0].max():.4g} x {pixels[:, 1].max():.4g}, "
                f"but the camera's size is {size[0]:g} x {size[1]:g}. "
                "Detect in pixels, on videos of the calibrated size."
            )


def check_agreement(
    tracks: Sequence[Track], detections: DetectionTable, cameras: Cameras, folders: Sequence[Path], file: Path
) -> None:
    """Refuse views whose people seldom or only loosely fit the others': the calibration ``file`` is wrong.

    In a crowd somebody always fits somebody, so it is not enough that there are tracks.
    """
    remedy = (
        f"Check that {file.name} belongs to these videos, that the folders are in the order of its cameras, "
        "and that no camera moved or is out of step."
    )
    if not tracks:
        raise UserError(f"{folders[0].parent}: nobody fits two views for more than a few frames. {remedy}")
    rows, points = np.concatenate([t.rows for t in tracks]), np.concatenate([t.points for t in tracks])
    shown = np.zeros((detections.frames, len(folders)), int)
    whole = np.count_nonzero(detections.keypoints[..., 2], axis=1) >= _WHOLE
    np.add.at(shown, (detections.frame[whole], detections.view[whole]), 1)
    # A person can be matched only if another view shows as many people.
    chances, matched = np.minimum(shown, np.sort(shown)[:, -2:-1]).sum(0), (rows >= 0).sum(0)
    step = -(-len(rows) // _SAMPLE)
    error = _view_errors(cameras, detections.at(rows[::step]), points[::step])

    def named(views: np.ndarray) -> str:
        return ", ".join(folder.name for folder, chosen in zip(folders, views, strict=True) if chosen)

    seldom = matched < np.where(error > LOOSE, 0.6, 0.2) * chances
    # Two swapped cameras may agree with each other, and with none of the rest.
    together = (rows.T >= 0).astype(float) @ (rows >= 0)
    group = connected_components(together > 0.2 * np.minimum.outer(matched, matched), directed=False)[1]
    apart = (group != group[np.nan_to_num(error, nan=np.inf).argmin()]) & (error > LOOSE / 2)
    if misfits := named((seldom | apart | (error > MISFIT)) & (chances > 0.1 * chances.max())):
        raise UserError(
            f"{folders[0].parent}: the people in {misfits} do not fit the other views. {remedy} "
            "If a camera sees nobody whom the others see, take it out of both."
        )
    if loose := named(error > LOOSE):
        log.warning(f"The keypoints in {loose} are up to {100 * np.nanmax(error):.0f} cm off. {remedy}")


def _view_errors(cameras: Cameras, keypoints: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(views,): the median metres of (n, views, 15, 3) keypoints from their points, on an adult."""
    pixels, confidence = torch.from_numpy(keypoints).split(2, dim=-1)
    local = cameras.to_camera_frame(torch.from_numpy(points).unsqueeze(1))
    distance = ((cameras.pixels(local) - pixels) / cameras.focal.unsqueeze(1)).norm(dim=-1) * local[..., 2]
    seen = confidence[..., 0] > 0
    values = 2 * seen.sum(1, keepdim=True)  # of which a point's three coordinates absorb three
    distance = (distance * (values / (values - 3)).sqrt()).where(seen, torch.nan)
    metre = torch.from_numpy(segment_scales(points)).nanmedian()
    return (distance.transpose(0, 1).flatten(1).nanmedian(1).values / metre).numpy()


def metres_per_unit(tracks: Sequence[Track], layout: str, folder: Path, calibration: Path) -> float:
    """Metres per unit of the calibration, from the limbs of those who are seen for longest."""
    longest = max(map(len, tracks))
    limbs = [_limbs(track) for track in tracks if 2 * len(track) >= longest]
    scales = [float(np.median(own)) for own in limbs if len(own) and not _odd(own)]
    if not any(map(len, limbs)):
        raise UserError(f"{folder}: no two views show an arm or a leg of the same person. They are needed.")
    if not scales:
        twins = [name for name, (size, _) in LAYOUTS.items() if size == LAYOUTS[layout][0] and name != layout]
        causes = [f"the longest track has only {longest} frames"] if longest < 30 else []
        causes += [f"the files may be cameras.layout={name}, whose order differs" for name in twins]
        causes += (
            [] if twins else [f"{calibration.name} may not fit the videos, or the files not be {layout}"]
        )
        raise UserError(f"{folder}: nobody's limbs have human proportions; {', and '.join(causes)}.")
    for name, metres in UNITS.items():
        lowest = 0.3 if metres == 1 else 0.45  # or inches would pass for a child's centimetres
        if lowest < scales[0] * metres < 1.6:
            if metres != 1:
                log.info(f"By the people's size, {calibration.name} is in {name}. The output is in metres.")
            return metres
    raise UserError(
        f"{calibration}: the subject would be about {1.75 * scales[0]:.3g} tall. Give translations in metres."
    )


def check_subject(subject: Track, name: str, first: int) -> None:
    """Refuse a track that shows no human body, in a capture in which others do."""
    limbs = _limbs(subject)
    if not len(limbs) or _odd(limbs) > 1:
        fault = "its limbs do not have human proportions" if len(limbs) else "none of its limbs is seen twice"
        raise UserError(
            f"Person {name} is a track of {len(subject)} frames ({span(subject, first)}), and {fault}. "
            "It is a false match, or someone who is mostly hidden. Choose another with cameras.person."
        )


def _limbs(track: Track) -> np.ndarray:
    scales = track.scales()[LIMBS]
    return scales[scales > 0]


def _odd(limbs: np.ndarray) -> int:
    return int((np.abs(np.log(limbs / np.median(limbs))) > math.log(_PROPORTION)).sum())
