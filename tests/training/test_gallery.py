from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.image import imread

import zoo
from tests.formats import writers
from tests.runs import DATA, SMALL, client, mlflow_run, read_json
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.models.livepose.model import LivePose
from zoo.viewer import figures as pictures
from zoo.viewer import sampling
from zoo.viewer.file import read_viewer
from zoo.viewer.scene import side_by_side

EVALUATE = ("evaluate", "ckpt=livepose", *DATA, "pictures=true", "tracking.enabled=false")


def errors(scene, excerpt):
    """Of each frame, in the scene's unit."""
    scored = [scene.joints.index(name) for name in scene.scored]
    distances = np.linalg.norm(excerpt.figures[0] - excerpt.truth, axis=-1)[:, scored]
    return distances.mean(1) * {"cm": 100, "mm": 1000}[scene.unit]


def check_against_the_score(folder, key):
    scene = read_viewer(Path(folder, "viewer.html"))
    clips = [errors(scene, e) for e in scene.excerpts if not e.remark]
    assert np.concatenate(clips).mean() == pytest.approx(
        read_json(folder, "metrics.json")["test"][key], rel=0.03
    )
    moments = {e.remark.partition(" (")[0]: errors(scene, e)[e.focus] for e in scene.excerpts if e.remark}
    assert moments["Best 1"] - 0.3 <= min(map(min, clips)) < max(map(max, clips)) <= moments["Worst 1"] + 0.3
    return scene


def test_a_training_attaches_pictures_that_agree_with_its_scores(cli):
    cli("train", "model=a3gc", *SMALL, "pictures=true", "protocol=core15", "out=run")
    names = {"viewer.html", "joint_errors.png", "moments.png", "adjacency.png", "attention.png"}
    assert names <= {item.path for item in client().list_artifacts(mlflow_run("run").info.run_id)}
    assert all(imread(path).std() > 0.05 for path in Path("run").glob("*.png"))
    scene = check_against_the_score("run", "position_cm")
    assert len(scene.scored) == 15

    cli(*EVALUATE, "out=other")
    both = side_by_side({"a": scene, "b": check_against_the_score("other", "position_cm")}, "")
    assert len(both.excerpts) == sum(not e.remark for e in scene.excerpts) == 2


def test_a_camera_entry_that_skips_frames(cli):
    cli("train", "model=kinefuse", "model.frame_step=4", *SMALL, "pictures=true", "out=run")
    scene = check_against_the_score("run", "mpjpe_mm")
    assert len(scene.joints) == 16 and {excerpt.fps for excerpt in scene.excerpts} == {15}
    assert {path.name for path in Path("run").glob("*.png")} == {"joint_errors.png", "moments.png"}


def test_moments_come_from_all_clips_in_the_one_pass(cli, monkeypatch):
    calls, infer = [], LivePose.infer
    monkeypatch.setattr(LivePose, "infer", lambda *given: calls.append(1) or infer(*given))
    monkeypatch.setattr(sampling, "CLIPS", 2)
    monkeypatch.setattr(sampling, "SECONDS", 1)
    cli(*EVALUATE, "split=all", "out=run")
    excerpts = read_viewer(Path("run/viewer.html")).excerpts
    clips, worst = [e for e in excerpts if not e.remark], [e for e in excerpts if "Worst" in e.remark]
    assert len(calls) == 1 and [len(e) for e in clips] == [30, 30] and clips[0].start > 0
    assert len({e.name for e in worst}) == 5


def test_each_set_of_a_mixture_is_shown_and_file_names_stay_text(cli, tmp_path):
    (tmp_path / "own").mkdir()
    writers.amass_file(tmp_path / "own" / "=1+1 $x^$ 歩.npz", writers.clip())
    small = [key.replace("data.", "data.parts.demo.") for key in DATA]
    sets = ("data=mixture", "data.test=[demo,folder]", "data.parts.folder.root=own", "split=all")
    cli("evaluate", "ckpt=livepose", *sets, *small, "pictures=true", "tracking.enabled=false", "out=run")
    names = [e.name for e in read_viewer(Path("run/viewer.html")).excerpts if not e.remark]
    assert names[0].startswith("demo: ") and names[-1].startswith("folder: =1+1 $x^$ 歩")
    assert Path("run/moments.png").exists() and Path("run/moments_folder.png").exists()


def fail(*given, **named):
    raise RuntimeError("no ink")


@pytest.mark.parametrize(
    ("owner", "name", "left"),
    [
        (sampling.Sample, "add", {"joint_errors.png"}),
        (pictures, "draw_joint_errors", {"viewer.html", "moments.png"}),
        (LivePose, "maps", {"viewer.html", "moments.png", "joint_errors.png"}),
    ],
)
def test_a_failure_to_draw_loses_nothing_else(cli, monkeypatch, owner, name, left):
    monkeypatch.setattr(owner, name, fail)
    outcome = cli(*EVALUATE, "out=run")
    assert "not drawn (RuntimeError: no ink)" in outcome.out + outcome.err
    assert {path.name for path in Path("run").iterdir()} == {
        "config.yaml",
        "metrics.json",
        "clips.csv",
        *left,
    }


def test_any_entry_may_have_maps_and_pictures_may_be_off(cli, monkeypatch):
    def maps(self, batch):
        return {"../$x^$/$\\oops$ 歩": (batch.acceleration[0, :, 0].T, ("x", "y", "$\\z$"), None)}

    monkeypatch.setattr(LivePose, "maps", maps)
    cli(*EVALUATE, "out=run")
    assert imread("run/__.png").std() > 0.05
    cli(*EVALUATE, "pictures=false", "out=plain")
    assert {path.name for path in Path("plain").iterdir()} == {"config.yaml", "metrics.json", "clips.csv"}
    assert "pictures=3 is not known" in cli(*EVALUATE, "pictures=3", code=1).err


def readings(frames=7):
    return Batch.of(torch.eye(3).expand(1, frames, 6, 3, 3), torch.randn(1, frames, 6, 3))


def test_every_map_fits_its_names():
    kinds = {}
    for name in zoo.list_models():
        model = zoo.create_model(name, "smoke")
        if type(model).maps is not Entry.maps:
            with model.evaluating():
                maps = model.maps(readings())
            kinds[name] = {key.partition("/")[0] for key in maps}
            for values, rows, columns in maps.values():
                assert values.shape == (len(rows), 7 if columns is None else len(columns))
    assert kinds["a3gc"] == {"adjacency", "attention"} and kinds["tcn_kinematic"] == {"attention"}
    assert kinds["gaip"] == kinds["aagc"] == kinds["ggru"] == {"adjacency"}


def test_only_what_is_learnt_is_a_map():
    model = zoo.create_model("a3gc", "smoke", attention=False, adaptive=False)
    assert {key.rpartition(".")[2] for key in model.maps(readings())} == {"first", "last"}


def test_a_start_up_peak_does_not_flatten_a_map_over_time(tmp_path):
    values = torch.tensor([[0.1], [0.2]]).repeat(1, 200)
    values[:, 0] = 50
    pictures.draw_maps(tmp_path / "map.png", "", {"cell": (values, ("low", "high"), None)})
    low, high = imread(tmp_path / "map.png")[[180, 310], 225, :3]
    assert np.abs(low - high).max() > 0.5
