"""Measure the checks of docs/recording-checks.md: the mistakes that they catch, and their false alarms.

Run it as ``python -m zoo.benchmarks.conventions RECORDINGS [MOTIONS ...]``. RECORDINGS is a folder as for
``data=recordings``. Each of MOTIONS is a folder of AMC takes, on which noisy sensors are simulated.
"""

import argparse
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import roma
import torch
from scipy.spatial.transform import Rotation

from zoo.body.body import Body
from zoo.body.rotations import about, rotate
from zoo.data.clip import Clip, pick_clip
from zoo.errors import UserError
from zoo.formats.detect import read_motions
from zoo.formats.imu.columns import DEFAULTS
from zoo.formats.imu.rig import Window, read_rig
from zoo.recordings.find import find_worn
from zoo.recordings.fit_fused import fit_fused
from zoo.recordings.gravity import remove_gravity
from zoo.recordings.parse import parse_tracks
from zoo.recordings.readings import Track
from zoo.recordings.trials import RIG
from zoo.sensors.imu import FPS, GRAVITY
from zoo.sensors.imu.calibration import direction, pose_orientations
from zoo.sensors.imu.noise import add_noise
from zoo.sensors.layout import ALL_SENSORS, LAYOUTS

_Z_UP = about("x", torch.tensor(torch.pi / 2))


@dataclass(frozen=True)
class Convention:
    """How readings are written, in a world with z up."""

    frame: str = "world"
    gravity: str = "removed"
    factor: float = 1.0
    inverse: bool = False
    scalar_last: bool = False

    def written(self, track: Track) -> Track:
        """A right track with free acceleration, as it is parsed if none of this is known."""
        orientation = track.orientation
        acceleration = track.acceleration + GRAVITY * direction("z") * (self.gravity == "included")
        acceleration = rotate(orientation.mT, acceleration) if self.frame == "sensor" else acceleration
        orientation = orientation.mT if self.inverse else orientation
        if self.scalar_last:
            orientation = roma.unitquat_to_rotmat(roma.rotmat_to_unitquat(orientation).roll(-1, -1))
        return replace(track, orientation=orientation, acceleration=acceleration * self.factor)


FREE, LINEAR, RAW = Convention(), Convention("sensor"), Convention("sensor", "included")
MISTAKES = {
    "sensor frame read as world": (LINEAR, FREE),
    "world frame read as sensor": (FREE, LINEAR),
    "opposite sign": (Convention(factor=-1), FREE),
    "g read as m/s^2": (Convention(factor=1 / GRAVITY), FREE),
    "inverse quaternion": (Convention(inverse=True), FREE),
    "wrong quaternion order": (Convention(scalar_last=True), FREE),
    "inverse quaternion, with gravity": (replace(RAW, inverse=True), RAW),
    "wrong quaternion order, with gravity": (replace(RAW, scalar_last=True), RAW),
}
"""How the readings are written, and how they are said to be."""


def outcome(
    tracks: Mapping[str, Track], window: Window | None, written: Convention, stated: Convention
) -> str:
    """``refused``; ``open`` if the user is told of a doubt; or ``passed``."""
    options = {
        "orientation.up": "z",
        "acceleration.frame": stated.frame,
        "acceleration.gravity": stated.gravity,
    }
    parsed = {name: written.written(track) for name, track in tracks.items()}
    verdicts = {
        fit.verdict for fit in fit_fused(parsed, DEFAULTS | options, quaternions=True, window=window).values()
    }
    return "refused" if "contradicted" in verdicts else "open" if "open" in verdicts else "passed"


def real_trials(root: Path) -> Iterator[tuple[str, dict[str, Track], Window | None]]:
    """Each recording whole, in each named layout that it has, and sensor by sensor."""
    for path in sorted(root.glob(f"*/{RIG}")):
        rig, folder = read_rig(path), path.parent
        tracks = remove_gravity(parse_tracks(find_worn(folder, rig, path, None), rig, folder), rig, folder)
        if any(track.up != "z" for track in tracks.values()):
            raise UserError(f"{folder}: only recordings with z up can be measured.")
        yield "whole", tracks, rig.calibration
        for layout in (sites for sites in LAYOUTS.values() if set(sites) < tracks.keys()):
            yield "layout", {site: tracks[site] for site in layout}, rig.calibration
        for site, track in tracks.items():
            yield "single", {site: track}, rig.calibration


def simulated(clip: Clip, pose: str, rng: np.random.Generator) -> dict[str, Track]:
    """Half a second in the pose, then the clip, from noisy sensors with any mounting and heading."""
    generator = torch.Generator().manual_seed(int(rng.integers(2**31)))
    bones, free = (
        x[0] for x in add_noise(clip.sensor_orientation[None], clip.sensor_acceleration[None], generator)
    )
    bones = torch.cat([pose_orientations(pose, ALL_SENSORS).expand(FPS // 2, -1, -1, -1), bones])
    free = torch.cat([free.new_zeros(FPS // 2, *free.shape[1:]), free])
    time, tracks = np.append(np.arange(FPS // 2), np.arange(len(clip)) + FPS) / FPS, {}
    is_square = rng.random() < 0.3  # axes along those of the world make wrong readings look most alike
    for column, site in enumerate(ALL_SENSORS):
        world = _Z_UP if is_square else about("z", torch.tensor(rng.uniform(0, 2 * np.pi))) @ _Z_UP
        mount = _Z_UP.T if is_square else torch.from_numpy(Rotation.random(None, rng).as_matrix()).float()
        orientation, acceleration = world @ bones[:, column] @ mount, rotate(world, free[:, column])
        tracks[site] = Track(where=site, time=time, orientation=orientation, acceleration=acceleration)
    return tracks


def false_alarms(takes: Sequence[Path]) -> tuple[list[str], int, int]:
    """The refusals of right readings; and the numbers of trials and of takes, of those over two seconds."""
    rng, body, alarms, trials, used = np.random.default_rng(0), Body(), [], 0, 0
    for path in takes:
        try:
            clip = pick_clip(read_motions(path), None, body, path)
        except UserError:  # its skeleton is missing
            continue
        if len(clip) <= 2 * FPS:
            continue
        pose, used = "t" if rng.random() < 0.25 else "n", used + 1
        tracks, drawn = simulated(clip, pose, rng), rng.permutation(ALL_SENSORS).tolist()
        layouts = [LAYOUTS[name] for name in rng.choice(list(LAYOUTS), 2, replace=False)]
        for sites in [*layouts, drawn[:2], *([site] for site in drawn[2:7])]:
            right, trials = (FREE, LINEAR, FREE, LINEAR, RAW)[rng.integers(5)], trials + 1
            if (
                outcome({site: tracks[site] for site in sites}, Window(pose, 0, 0.5), right, right)
                == "refused"
            ):
                alarms.append(f"{path.name}: {', '.join(sites)}, {right}")
    return alarms, trials, used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("motions", type=Path, nargs="*")
    arguments = parser.parse_args()
    trials = list(real_trials(arguments.recordings))
    cases = {name: [pair] for name, pair in MISTAKES.items()}
    for name, pairs in (cases | {"no mistake": [(right, right) for right in (FREE, LINEAR, RAW)]}).items():
        counts = Counter(
            (kind, outcome(tracks, window, *pair)) for kind, tracks, window in trials for pair in pairs
        )
        print(
            name,
            *(f"{kind} {result}: {count}" for (kind, result), count in sorted(counts.items())),
            sep=" | ",
        )
    if takes := sorted(path for folder in arguments.motions for path in folder.rglob("*.amc")):
        alarms, count, used = false_alarms(takes)
        print(f"{len(alarms)} false alarms in {count} trials on {used} takes", *alarms, sep="\n")


if __name__ == "__main__":
    main()
