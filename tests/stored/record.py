"""Records what this release offers and stores, for ``test_promises.py``: ``python -m tests.stored.record``.

Everything comes from generated motion and tiny networks. A release's archive is never written again.
"""

import json
import os
import sys
import tarfile
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import zoo
from tests.formats import imu_writers, writers
from tests.runs import SMALL, UNTRACKED, mlflow_run
from tests.stored.surface import surface
from zoo.cli import main
from zoo.files import atomic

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
        kept = [*_inputs(), *_entries(), *_run()]
        with atomic(archive) as partial, tarfile.open(partial, "w:xz") as tar:
            for path in map(Path, kept):
                member = tarfile.TarInfo(path.as_posix())  # without owner or date
                member.size = path.stat().st_size
                with path.open("rb") as file:
                    tar.addfile(member, file)
    listing.write_text("\n".join(surface()) + "\n", encoding="utf-8")


def _inputs():
    writers.amass_file(Path("take.npz"), writers.clip())
    _do("convert", "input=take.npz", "output=motion.npz")
    imu_writers.write_xsens(Path())
    return ["motion.npz", "rig.yaml"]


def _entries():
    """Each entry's checkpoint and scores, and the joints that it estimates in the motion file's middle."""
    clip = zoo.read("motion.npz")
    for name in zoo.list_models():
        folder = Path("entries", name)
        _do("train", f"model={name}", *UNTRACKED, "pictures=false", f"out={folder}")
        yield from (folder / "best.ckpt", folder / "metrics.json")
        if not (model := zoo.load(folder)).needs.cameras:
            pose = model.estimate(clip.imu_orientation, clip.imu_acceleration)
            np.save(folder / "joints.npy", pose.joints[len(pose.joints) // 2].numpy())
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
