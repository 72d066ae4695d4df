"""Records what this release offers and stores, for ``test_promises.py``: ``python -m tests.stored.record``.

Everything comes from generated motion and tiny networks. A release's archive is never written again.
"""

import json
import os
import re
import shutil
import sys
import tarfile
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import zoo
from tests.formats import imu_writers, writers
from tests.runs import DATA, SMALL, UNTRACKED, mlflow_run
from tests.stored.surface import surface
from zoo.cli import main
from zoo.config import CONF
from zoo.files import atomic
from zoo.sensors.layout import ALL_SENSORS

STORED = Path(__file__).parent
RUN = ("train", "model=aagc", *SMALL, "out=run")
"""The run that is kept whole."""

_OF_THIS_MACHINE = ("zoo.process", "mlflow.user", "mlflow.source")


def record():
    archive, listing = (STORED / f"{zoo.__version__}.{suffix}" for suffix in ("tar.xz", "txt"))
    if archive.exists():
        sys.exit(f"{archive} exists. Raise zoo.__version__ to record another release.")
    with TemporaryDirectory() as folder, chdir(folder):
        os.environ |= {"MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db", "ZOO_CACHE": f"{folder}/cache"}
        kept = [*_inputs(), *_outputs(), *_entries(), *_run()]
        with atomic(archive) as partial, tarfile.open(partial, "w:xz") as tar:
            for path in map(Path, kept):
                member = tarfile.TarInfo(path.as_posix())  # without owner or date
                member.size = path.stat().st_size
                with path.open("rb") as file:
                    tar.addfile(member, file)
    listing.write_text("\n".join(surface()) + "\n", encoding="utf-8")
    files = "".join(path.read_text(encoding="utf-8") for path in CONF.rglob("*.yaml"))
    targets = sorted(set(re.findall(r"_target_: ([\w.]+)", files)))
    (STORED / f"targets-{zoo.__version__}.list").write_text("\n".join(targets) + "\n", encoding="utf-8")


def middle_joints(model, clip):
    """What an entry estimates, from its own sensors, in the clip's middle."""
    own = [ALL_SENSORS.index(name) for name in model.needs.sensors]
    joints = model.estimate(clip.sensor_orientation[:, own], clip.sensor_acceleration[:, own]).joints
    return joints[len(joints) // 2].numpy()


def _inputs():
    writers.amass_file(Path("take.npz"), writers.clip())
    _do("convert", "input=take.npz", "output=motion.npz")
    imu_writers.write_xsens(Path())
    return ["motion.npz", "rig.yaml"]


def _outputs():
    """The formats that release 0.1.0's archive lacks."""
    _do("convert", "input=take.npz", "output=few-sensors.npz", "sensors=phone_watch_earbuds")
    _do("convert", "input=take.npz", "output=angles.csv")
    recording, rig = imu_writers.write_xsens(Path("recording"))
    _do("inspect", f"input={recording}", f"rig={rig}", "output=drafted-rig.yaml")
    _do("convert", "data=demo", *DATA, "split=test", "output=split")
    shutil.copy(STORED.parents[1] / "docs/results.csv", "results.csv")
    return [
        "few-sensors.npz",
        "angles.csv",
        "drafted-rig.yaml",
        "results.csv",
        *sorted(Path("split").rglob("*.*")),
    ]


def _entries():
    """Each entry's checkpoint and scores, and the joints that it estimates in the motion file's middle."""
    clip = zoo.read("motion.npz")
    for name in zoo.list_models():
        folder = Path("entries", name)
        _do("train", f"model={name}", *UNTRACKED, "pictures=false", f"out={folder}")
        yield from (folder / "best.ckpt", folder / "metrics.json")
        if not (model := zoo.load(folder)).needs.cameras:
            np.save(folder / "joints.npy", middle_joints(model, clip))
            yield folder / "joints.npy"


def _run():
    """A run's folder, and its record in MLflow as plain data, since MLflow's own files name their place."""
    _do(*RUN, "pictures=true")
    data = mlflow_run("run").data
    tags = {key: value for key, value in data.tags.items() if not key.startswith(_OF_THIS_MACHINE)}
    Path("mlflow.json").write_text(json.dumps({"tags": tags, "params": data.params, "metrics": data.metrics}))
    return ["mlflow.json", *(path for path in sorted(Path("run").iterdir()) if path.suffix != ".png")]


def _do(*command):
    if main(command):
        sys.exit(f"Failed: imu-zoo {' '.join(command)}")


if __name__ == "__main__":
    record()
