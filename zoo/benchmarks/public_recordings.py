"""Lay out the four public recordings of docs/real-sensors.md for ``data=recordings``.

Run it as ``python -m zoo.benchmarks.public_recordings SOURCE OUT``. The files may lie anywhere under SOURCE.
"""

import argparse
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import scipy.io
import yaml

from zoo.errors import UserError
from zoo.recordings.trials import RIG

_SIDES = ("left", "right")
_XSENS_WALK = {
    "left_forearm": "27",
    "right_forearm": "30",
    "left_shin": "33",
    "right_shin": "2e",
    "head": "29",
    "pelvis": "2d",
    "left_upper_arm": "26",
    "right_upper_arm": "34",
    "left_thigh": "2c",
    "right_thigh": "2b",
    "sternum": "2a",
    "left_foot": "31",
    "right_foot": "24",
    "left_hand": "28",
    "right_hand": "23",
}
_OPENSENSE = {
    "left_shin": "00B421ED",
    "right_shin": "00B4227D",
    "pelvis": "00B42279",
    "left_thigh": "00B421EE",
    "right_thigh": "00B4227C",
    "sternum": "00B42268",
    "left_foot": "00B421E6",
    "right_foot": "00B421EF",
}
_XIMU3 = {
    "left_shin": "64F61CB3",
    "right_shin": "64F61B2A",
    "pelvis": "64F0EDBF",
    "left_thigh": "64F61CC4",
    "right_thigh": "64F61C2E",
    "left_foot": "64F0EBCE",
    "right_foot": "64F619FB",
}
_LIMBS = {"thigh": "upper_leg", "shin": "lower_leg", "foot": "foot"}
_LIMBS |= {"upper_arm": "upper_arm", "forearm": "forearm", "hand": "hand"}


def xsens_walk(source: Path, folder: Path) -> dict[str, Any]:
    """Each of these functions writes a recording's files into ``folder``, and returns its rig."""
    ids = {site: f"00b45c{end}" for site, end in _XSENS_WALK.items()}
    _copy(source, (f"example_calibration_xsens_{device}.csv" for device in ids.values()), folder)
    return {"sensors": ids, "calibration": {"pose": "n", "start": 1, "end": 4}}


def opensense(source: Path, folder: Path) -> dict[str, Any]:
    _copy(source, (f"MT_012005D6_009-001_{device}.txt" for device in _OPENSENSE.values()), folder)
    calibration = {"pose": "n", "start": 1, "end": 4, "facing": {"pelvis": "z"}}
    return {"sensors": _OPENSENSE, "calibration": calibration}


def ximu3(source: Path, folder: Path) -> dict[str, Any]:
    for device in _XIMU3.values():
        for name in ("Quaternion.csv", "Inertial.csv"):
            (folder / device).mkdir(exist_ok=True)
            shutil.copyfile(_find(source, f"*{device}*/{name}"), folder / device / name)
    return {"sensors": _XIMU3, "calibration": {"pose": "n", "start": 0, "end": 1}}


def full_body_6axis(source: Path, folder: Path) -> dict[str, Any]:
    content = scipy.io.loadmat(_find(source, "full_body_example_data.mat"), simplify_cells=True)
    time = content["t"] - content["t"][0]
    segments = {"pelvis": "hip", "sternum": "upper_back", "head": "head"}
    segments |= {f"{side}_{site}": f"{name}_{side}" for side in _SIDES for site, name in _LIMBS.items()}
    for site, name in segments.items():
        table = np.column_stack([time, content[name]["gyr"], content[name]["acc"]])
        np.savetxt(folder / f"{site}.csv", table, "%.6f", ",", header="time,gx,gy,gz,ax,ay,az", comments="")
    return {
        "sensors": {site: site for site in segments},
        "calibration": {"pose": "n", "start": 0.5, "end": 3},
    }


def lay_out(write: Callable[[Path, Path], dict[str, Any]], source: Path, out: Path) -> Path:
    """Write one recording's folder under ``out``, whole or not at all."""
    target = out / write.__name__
    if target.exists():
        raise UserError(f"{target} exists, and is left as it is.")
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".", dir=out) as temporary:
        folder = Path(temporary, target.name)
        folder.mkdir()
        rig = yaml.safe_dump(write(source, folder), sort_keys=False)
        (folder / RIG).write_text(rig, encoding="utf-8", newline="\n")
        return folder.rename(target)


def _find(source: Path, pattern: str) -> Path:
    found = sorted(source.rglob(pattern))
    if not found:
        raise UserError(f"{source}: there is no {pattern} under it. See docs/real-sensors.md.")
    if any(path.read_bytes() != found[0].read_bytes() for path in found[1:]):
        raise UserError(f"{source}: several different files match {pattern}. Keep one of them.")
    return found[0]


def _copy(source: Path, names: Iterable[str], folder: Path) -> None:
    for name in names:
        shutil.copyfile(_find(source, name), folder / name)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("out", type=Path)
    arguments, failed = parser.parse_args(), False
    for write in (xsens_walk, opensense, ximu3, full_body_6axis):
        try:
            print(f"Wrote {lay_out(write, arguments.source, arguments.out)}")
        except UserError as error:
            print(f"Skipped {write.__name__}: {error}")
            failed = True
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
