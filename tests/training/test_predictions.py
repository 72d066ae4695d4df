"""A split handed to outside code, and what comes back."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import roma
import torch

from tests.formats import writers
from tests.runs import DATA, UNTRACKED, client, read_json
from zoo.body.body import Body
from zoo.body.kinematics import to_global
from zoo.body.rotations import about
from zoo.cli import main
from zoo.formats.motion.write import write_motion
from zoo.viewer.file import read_viewer

QUIET = "tracking.enabled=false"
TRAVEL = {"drift_cm_per_m", "foot_slide_cm_s"}


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("split")
    assert main(["convert", "data=demo", *DATA, "split=all", f"output={folder}"]) == 0
    return folder


def bent(rotations):
    """One of the four limbs 20 degrees off: a SIP error of 5."""
    rotations = rotations.copy()
    rotations[:, 1] = rotations[:, 1] @ about("x", torch.tensor(20.0).deg2rad()).numpy()
    return rotations


@pytest.fixture
def hand_back(clips, cli):
    """Writes ``arrays(rotations, translation)`` for each clip, and returns the files."""

    def write(arrays=lambda rotations, translation: {"rotations": rotations}):
        Path("back").mkdir()
        for file in clips.glob("*.npz"):
            with np.load(file) as clip:
                np.savez(Path("back", file.name), **arrays(bent(clip["rotations"]), clip["translation"]))
        return sorted(Path("back").iterdir())

    return write


@pytest.fixture
def scored(cli):
    """Scores the folder ``back``: what was printed, and the scores."""

    def run(*options, code=0):
        shutil.rmtree("out", ignore_errors=True)
        arguments = ("predictions=back", "name=mine", *DATA, "split=all", QUIET, "out=out", *options)
        outcome = cli("evaluate", *arguments, code=code)
        assert Path("out").exists() == (code == 0) and (code == 0 or outcome.err.count("\n") == 1)
        return outcome.out + outcome.err, None if code else read_json("out/metrics.json")["test"]

    return run


def leaves(tree, path=()):
    if not isinstance(tree, dict):
        return {} if isinstance(tree, str) else {path: tree}
    return {key: leaf for name, node in tree.items() for key, leaf in leaves(node, (*path, name)).items()}


@pytest.mark.parametrize(("entry", "noise"), [("dip", 1), ("livepose", 0)])
def test_an_entrys_own_predictions_give_its_own_scores(cli, entry, noise):
    if entry == "dip":
        cli("train", "model=dip", *UNTRACKED, "out=dip")
    setting = ("data=demo", "data.subjects=6", "data.takes=2", "data.seconds=20", f"noise={noise}")
    cli("convert", *setting, "output=clips")
    for file in Path("clips").glob("*.npz"):
        cli("predict", f"ckpt={entry}", f"input={file}", f"output=back/{file.name}")
    cli("evaluate", f"ckpt={entry}", *setting, QUIET, "out=own")
    outcome = cli("evaluate", "predictions=back", "name=mine", *setting, QUIET, "out=outside")
    own, outside = (read_json(folder, "metrics.json") for folder in ("own", "outside"))
    assert leaves(outside["sets"]) == pytest.approx(leaves(own["sets"]), rel=1e-4, abs=1e-4)
    assert (TRAVEL | {"drift_7m_percent"} <= set(outside["test"])) == (entry == "livepose")
    assert outside["data_fingerprint"] == own["data_fingerprint"] and not outcome.err
    if noise:
        forgotten = cli("evaluate", "predictions=back", "name=mine", *setting[:-1], QUIET)
        assert "readings stored beside the poses are not the clip's" in forgotten.err


def test_the_run_is_marked_drawn_and_ranked(cli, hand_back, scored):
    files = hand_back()
    said, scores = scored(
        "tracking.enabled=true", "tracking.experiment=outside", "pictures=true", "name=1.10"
    )
    metrics = read_json("out/metrics.json")
    assert scores["sip_deg"] == pytest.approx(5, rel=1e-4) and not TRAVEL & set(scores)
    assert (metrics["model"], metrics["predictions"]) == ("1.10", "outside") and "outside predictions" in said
    assert not {"parameters", "frames_per_second", "checkpoint"} & set(metrics)
    assert read_viewer(Path("out/viewer.html")).excerpts and Path("out/moments.png").exists()
    (run,) = client().search_runs([client().get_experiment_by_name("outside").experiment_id])
    for key in ("model", "predictions", "checkpoint_id"):
        assert run.data.tags[key] == metrics[key]
    assert run.data.metrics["test/sip_deg"] == scores["sip_deg"] and "parameters" not in run.data.tags
    assert not any(key.startswith("cost/") for key in run.data.metrics)
    assert "1.10 (outside predictions)" in cli("compare", "tracking.experiment=outside", "out=report").out

    shutil.copytree("back", "moved")
    np.savez(files[0], rotations=bent(np.load(files[0])["rotations"]))
    for folder, same in (("moved", True), ("back", False)):
        scored(f"predictions={folder}")
        assert (read_json("out/metrics.json")["checkpoint_id"] == metrics["checkpoint_id"]) == same


def test_sets_of_a_mixture_are_kept_apart_though_their_clips_share_names(cli):
    for name, seed in (("folder", 0), ("mixamo", 1)):
        Path("sets", name).mkdir(parents=True)
        writers.own_file(Path("sets", name, "a.npz"), writers.clip(seed))
    second = "data.parts.mixamo._target_=zoo.data.sources.folder.Folder"
    setting = ("data=mixture", "data.root=sets", second, "data.test=[folder,mixamo]", "split=all")
    cli("convert", *setting, "output=back")
    file = Path("back/mixamo/a.npz.npz")
    np.savez(file, rotations=bent(np.load(file)["rotations"]))
    cli("evaluate", "predictions=back", "name=mine", *setting, QUIET, "out=out")
    sets = read_json("out/metrics.json")["sets"]
    assert [sets[name]["mean"]["sip_deg"] for name in sets] == pytest.approx([0, 5], abs=1e-3)
    cli(
        "evaluate",
        "predictions=back",
        "name=mine",
        "data=folder",
        "data.root=sets/folder",
        "split=all",
        QUIET,
    )
    shutil.rmtree("back/mixamo")
    assert "sub-folder" in cli("evaluate", "predictions=back", "name=mine", *setting, QUIET, code=1).err


def test_every_form_of_file_gives_the_same_scores(hand_back, scored):
    files = hand_back(lambda rotations, path: {"rotations": rotations, "translation": 1.1 * path + 3})
    _, expected = scored()
    assert set(expected) >= TRAVEL and 0 < expected["drift_cm_per_m"] <= 10.01
    matrices, paths = ([np.load(file)[key] for file in files[:5]] for key in ("rotations", "translation"))
    vectors = [roma.rotmat_to_rotvec(torch.from_numpy(each)).numpy() for each in matrices]
    forms = (vectors[0], vectors[1].reshape(-1, 72), matrices[2].reshape(-1, 216), matrices[3].astype(">f8"))
    for file, rotations, path in zip(files, forms, paths, strict=False):
        np.savez_compressed(file, rotations=rotations, translation=path, fps=60, mine=np.array([{}]))
    files[0].rename(files[0].with_suffix(".NPZ"))
    files[4].unlink()
    motion = {"rotations": torch.from_numpy(matrices[4]), "translation": torch.from_numpy(paths[4])}
    write_motion(
        files[4].with_suffix(".BVH"), **motion, offsets=Body().offsets, orientation=None, acceleration=None
    )
    for stray in ("notes.txt", "._resource.npz", "other.npz"):
        Path("back", stray).write_text("not read")
    said, scores = scored()
    assert scores == pytest.approx(expected, rel=1e-4, abs=1e-3)
    assert "2 of 12 files: 'rotations' is read as axis-angle" in said and "are ignored: other.npz." in said


def test_a_leap_in_a_prediction_is_scored_and_not_cut(hand_back, scored):
    def leaping(rotations, translation):
        rotations[-3:] = np.eye(3)
        return {
            "rotations": rotations,
            "translation": translation + 5.0 * (np.arange(len(rotations)) > 3)[:, None],
        }

    hand_back(leaping)
    _, scores = scored()
    assert scores["sip_deg"] > 5.1 and scores["drift_cm_per_m"] > 10


@pytest.mark.parametrize(
    ("path", "warning"),
    [
        (lambda true: {"translation": 0 * true + 1}, "stays on the spot"),
        (lambda true: {"translation": true - true[0]}, "hold the true translation"),
        (lambda true: {"translation": 2 * true, "has_translation": False}, None),
    ],
)
def test_files_without_a_path_of_their_own_get_no_drift(hand_back, scored, path, warning):
    hand_back(lambda rotations, translation: {"rotations": rotations, **path(translation)})
    said, scores = scored()
    assert not TRAVEL & set(scores) and (warning in said if warning else "not scored" not in said)


def test_bvh_files_on_the_spot_get_no_drift(hand_back, scored):
    for file in hand_back():
        motion = {"rotations": torch.from_numpy(np.load(file)["rotations"]), "translation": None}
        larger = 1.2 * Body().offsets  # its hips circle the root on another radius than ours
        write_motion(file.with_suffix(".bvh"), **motion, offsets=larger, orientation=None, acceleration=None)
        file.unlink()
    said, scores = scored()
    assert not TRAVEL & set(scores) and "stays on the spot" in said


def test_drift_is_not_scored_on_some_clips_only(hand_back, scored):
    file, *_ = hand_back(
        lambda rotations, translation: {"rotations": rotations, "translation": 2 * translation}
    )
    np.savez(file, rotations=np.load(file)["rotations"])
    said, scores = scored()
    assert not TRAVEL & set(scores) and f"no translation ({file.name})" in said


@pytest.mark.parametrize(("change", "word"), [(to_global, "global"), (lambda local: local.mT, "transposed")])
def test_another_convention_is_pointed_out(hand_back, scored, change, word):
    hand_back(lambda rotations, _: {"rotations": change(torch.from_numpy(rotations)).numpy()})
    assert f"seem to be {word}" in scored()[0]


def test_the_truth_is_flagged_alone_and_refused_among_predictions(clips, hand_back, scored):
    said, scores = scored(f"predictions={clips}")
    assert "hold the true rotations" in said and scores["sip_deg"] == scores["drift_cm_per_m"] == 0
    file, *_ = hand_back()
    shutil.copy(clips / file.name, file)
    assert f"1 of the 12 files hold the true rotations, not a prediction: {file.name}" in scored(code=1)[0]


def with_nan(rotations):
    rotations[7, 2] = np.nan
    return rotations


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (lambda r: {"rotations": r[5:]}, "has 155 frames, but its clip has 160"),
        (lambda r: {"rotations": r[::2], "fps": 30}, "its rate is 30 Hz"),
        (lambda r: {"rotations": r, "fps": [60, 60]}, "'fps' has the wrong type or shape"),
        (lambda r: {"rotations": with_nan(r)}, "NaN or infinite values, first at frame 7"),
        (lambda r: {"rotations": -r}, "not rotations, first at frame 0, pelvis"),
        (lambda r: {"rotations": r[..., :2]}, "has shape (160, 24, 3, 2)"),
        (lambda r: {"rotations": r[..., 0] * 90}, "Is it in degrees?"),
        (lambda r: {"rotations": r.astype(object)}, "not a readable .npz"),
        (lambda r: {"poses": r}, "has no array 'rotations'"),
        (lambda r: {"rotations": r, "translation": r[1:, 0, 0]}, "'translation' has 159 frames"),
        (lambda r: {"rotations": r, "format_version": 99}, "needs a newer imu-zoo"),
    ],
)
def test_a_bad_file_is_refused_by_name(hand_back, scored, arrays, message):
    file, *_ = hand_back()
    np.savez(file, **arrays(np.load(file)["rotations"]))
    said, _ = scored(code=1)
    assert message in said and file.name in said


def test_each_clip_needs_exactly_one_file(hand_back, scored):
    file, *_ = hand_back()
    shutil.copy(file, file.with_suffix(".bvh"))
    assert "several files for one clip" in scored(code=1)[0]
    file.with_suffix(".bvh").unlink()
    other = file.rename(file.with_suffix(".npy"))
    said, _ = scored(code=1)
    assert f"1 of the 12 clips in the all split of 'demo': {file.name}. It has {other.name}." in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "ckpt= is required"),
        (["predictions=."], "needs name="),
        (["predictions=.", "name= "], "name= must be one line"),
        (["predictions=.", "name=a", "ckpt=livepose"], "Leave one out"),
        (["ckpt=livepose", "name=a"], "tracking.name="),
        (["predictions=001", "name=a"], "predictions=001 does not exist"),
    ],
)
def test_mistaken_options(cli, options, message):
    assert message in cli("evaluate", *options, *DATA, QUIET, code=1).err


def test_the_manuals_examples_run(cli):
    page = (Path(__file__).parents[2] / "docs" / "evaluation.md").read_text(encoding="utf-8")
    names = {}
    for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", page):
        if language == "python":
            exec(code, names)
        else:
            cli(*shlex.split(code)[1:], *DATA)
    assert read_json("scores/metrics.json")["model"] == "rest-pose"
    (run,) = Path("runs").glob("*livepose*")
    expected = read_json(run, "metrics.json")["test"]
    assert {key: float(value) for key, value in names["scores"].items()} == pytest.approx(expected, rel=1e-3)
