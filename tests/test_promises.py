"""What a release offered still works, and what it stored still opens. Never edit a record to pass."""

import csv
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

import zoo
from tests.formats import imu_writers
from tests.runs import DATA, UNTRACKED, client, read_json
from tests.stored.record import RUN, STORED, middle_joints
from tests.stored.surface import surface
from zoo.benchmarks import results
from zoo.config import locate
from zoo.recordings.read import read_recording
from zoo.sensors.layout import ALL_SENSORS, LAYOUTS
from zoo.tracking.store import open_experiment
from zoo.viewer.file import read_viewer

RELEASES = sorted(path.stem for path in STORED.glob("*.txt"))


@pytest.fixture(scope="module", params=RELEASES)
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    _unpack(STORED / f"{request.param}.tar.xz", folder)
    return folder


def test_no_command_option_or_argument_is_lost():
    offered = {line for name in RELEASES for line in (STORED / f"{name}.txt").read_text().splitlines()}
    assert "train: seed" in offered and not offered - set(surface())


def test_what_a_copy_of_a_released_yaml_file_names_is_still_there():
    targets = (STORED / "targets-0.1.0.list").read_text().split()
    assert len(targets) == 28 and all(callable(locate(target)) for target in targets)
    for listing in STORED.glob("targets-*.list"):
        assert all(callable(locate(target)) for target in listing.read_text().split())


@pytest.mark.parametrize("release", RELEASES[1:])
def test_the_formats_that_came_after_the_first_release_open(release, cli):
    _unpack(STORED / f"{release}.tar.xz", Path())
    clip, arrays = zoo.read("few-sensors.npz"), np.load("few-sensors.npz")
    worn = [ALL_SENSORS.index(name) for name in LAYOUTS["phone_watch_earbuds"]]
    np.testing.assert_allclose(clip.sensor_acceleration[:, worn], arrays["imu_acceleration"], atol=5e-3)

    recording, _ = imu_writers.write_xsens(Path("recording"))
    assert max(imu_writers.errors(read_recording(recording, Path("drafted-rig.yaml")))) < 0.1

    cli("evaluate", "predictions=split", "name=truth", *DATA, "tracking.enabled=false", "out=truth")
    assert read_json("truth/metrics.json")["test"]["sip_deg"] < 0.1

    assert len(results.read(Path("results.csv"))) == len(Path("results.csv").read_text().splitlines()) - 1

    cli("convert", "input=motion.npz", "output=now.csv")
    now, then = (np.genfromtxt(file, delimiter=",", names=True) for file in ("now.csv", "angles.csv"))
    for column in set(then.dtype.names) - {"joint_angles_version"}:
        np.testing.assert_allclose(now[column], then[column], atol=0.05, err_msg=column)


def test_a_motion_file_reads_whole(stored):
    clip, arrays = zoo.read(stored / "motion.npz"), np.load(stored / "motion.npz")
    for key in ("rotations", "translation", "joints", "imu_orientation", "imu_acceleration"):
        np.testing.assert_allclose(getattr(clip, key), arrays[key], atol=5e-3, err_msg=key)


@pytest.mark.parametrize("version", ["", "format_version: 1\n"])
def test_a_rig_file_calibrates(stored, tmp_path, version):
    imu_writers.write_xsens(tmp_path)
    (tmp_path / "rig.yaml").write_text(version + (stored / "rig.yaml").read_text())
    degrees, acceleration = imu_writers.errors(read_recording(tmp_path, tmp_path / "rig.yaml"))
    assert degrees < 0.1 and acceleration < 0.1


def test_checkpoints_estimate_the_same_poses(stored):
    clip, files = zoo.read(stored / "motion.npz"), sorted(stored.glob("entries/*/joints.npy"))
    assert files
    for file in files:
        joints = middle_joints(zoo.load(file.parent), clip)
        np.testing.assert_allclose(joints, np.load(file), atol=1e-3, err_msg=file.parent.name)


def test_camera_checkpoints_score_the_same(stored, cli):
    folders = [folder for folder in stored.glob("entries/*") if not (folder / "joints.npy").exists()]
    assert folders
    for folder in folders:
        cli("evaluate", f"ckpt={folder}", *DATA, "tracking.enabled=false", f"out={folder.name}")
        now, then = (read_json(place, "metrics.json")["test"]["mpjpe_mm"] for place in (folder.name, folder))
        assert now == pytest.approx(then, rel=0.01), folder.name


def test_a_run_resumes(stored, cli):
    shutil.copytree(stored / "run", "run", ignore=shutil.ignore_patterns("metrics.json", "viewer.html"))
    cli(*RUN, "resume=true", "tracking.enabled=false")
    now, then = (read_json(place, "metrics.json")["test"] for place in ("run", stored / "run"))
    assert {key: now[key] for key in then} == pytest.approx(then, rel=0.01)


def test_a_run_is_ranked_and_shown(stored, cli):
    from mlflow.entities import Metric, Param

    record, name = read_json(stored, "mlflow.json"), stored.name
    run = client().create_run(open_experiment(name)[1], tags=record["tags"]).info.run_id
    metrics = [Metric(key, value, 0, 0) for key, value in record["metrics"].items()]
    client().log_batch(run, metrics, [Param(*item) for item in record["params"].items()])
    client().log_artifact(run, stored / "run" / "viewer.html")
    client().set_terminated(run)
    cli("compare", f"tracking.experiment={name}", "out=report")
    (table,), (viewer,) = Path("report").glob("*.csv"), Path("report").glob("viewer*.html")
    (row,) = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    score = read_json(stored, "run", "metrics.json")["test"]["sip_deg"]
    assert row["model"] == "aagc" and float(row["sip_deg"]) == pytest.approx(score, rel=1e-3)
    assert read_viewer(viewer).excerpts


def test_a_run_that_release_0_1_0_left_unfinished_ends_as_it_would_have(cli):
    """The archive has a run that was stopped between two validations, and the scores of a whole one."""
    _unpack(STORED / "interrupted-0.1.0.tar.xz", Path())
    budget = ("recipe.steps=9", "recipe.validations=3", "model.hidden=2")
    said = cli("train", "model=gaip", *UNTRACKED, *budget, "out=run", "resume=true").out
    now, then = (read_json(place, "metrics.json")["test"] for place in ("run", "calm"))
    assert "Resuming after step 4" in said
    assert {key: now[key] for key in then} == pytest.approx(then, rel=1e-4)


def _unpack(path, folder):
    with tarfile.open(path) as archive:
        for member in archive:
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
