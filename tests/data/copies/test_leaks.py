import json

import pytest
from lightning import Trainer

import zoo
from tests.formats import writers
from zoo.data.copies import leaks, search, trace
from zoo.errors import UserError


def folder(root, **files):
    """``train_a=1`` writes the motion of seed 1 as ``train/a``. Training files are trimmed, and are BVH."""
    for name, seed in files.items():
        clip = writers.clip(seed, 600)
        clip, suffix = (clip.part(31, 400), ".bvh") if name.startswith("train") else (clip, ".npz")
        writers.own_file(root / (name.replace("_", "/") + suffix), clip)
    return root


def names(data, split):
    return [clip.name for _, clip in data.clips(split)]


@pytest.fixture(scope="module")
def leaky(tmp_path_factory):
    files = {"train_a": 0, "train_b": 1, "train_c": 2, "val_d": 2, "val_e": 1, "test_f": 1}
    return folder(tmp_path_factory.mktemp("leaky"), **files)


def test_copies_of_held_out_clips_are_left_out_and_named(leaky, caplog):
    data = zoo.create_datamodule("folder", root=leaky)
    assert [names(data, split) for split in ("train", "val", "test")] == [
        ["train/a.bvh"],
        ["val/d.npz"],
        ["test/f.npz"],
    ]
    assert (
        "training clip train/b.bvh of 'folder' is the same recording as test clip test/f.npz" in caplog.text
    )
    assert "train/c.bvh of 'folder' is the same recording as validation clip val/d.npz" in caplog.text
    assert "3 clip(s) left out as copies" in data.summary()[0]
    assert set(next(iter(data.train_dataloader())).names) == {"train/a.bvh"}
    assert data.training_fingerprint() != data.fingerprint(["folder"])


def test_the_search_is_cached_and_a_damaged_cache_is_made_anew(leaky, monkeypatch):
    first = zoo.create_datamodule("folder", root=leaky)
    left_out, store = first.leaks.left_out, first.parts["folder"].store.folder
    with monkeypatch.context() as patch:
        patch.setattr(leaks, "find_matches", None)
        patch.setattr(trace, "trace_of", None)
        again = zoo.create_datamodule("folder", root=leaky)
        assert again.leaks.left_out == left_out and again.leaks.excerpts == first.leaks.excerpts
    for path in (*store.glob("traces-*"), *store.glob("matches-*")):
        path.write_bytes(path.read_bytes()[:20])
    assert zoo.create_datamodule("folder", root=leaky).leaks.left_out == left_out


def test_a_clip_that_is_only_alike_stays_in_with_a_warning(leaky, monkeypatch, caplog):
    monkeypatch.setattr(search, "SAME", -1.0)
    data = zoo.create_datamodule("folder", root=leaky)
    assert len(names(data, "train")) == 3 and data.training_fingerprint() == data.fingerprint(["folder"])
    assert "train/b.bvh of 'folder' is very like test clip test/f.npz" in caplog.text


def test_an_identical_file_that_is_too_short_for_the_search_is_named(tmp_path, caplog):
    for name, seed in {"train/a": 0, "train/b": 1, "val/c": 2, "test/d": 0}.items():
        writers.own_file(tmp_path / f"{name}.npz", writers.clip(seed, 30))
    assert len(names(zoo.create_datamodule("folder", root=tmp_path), "train")) == 2
    assert "train/a.npz of 'folder' equals test clip test/d.npz" in caplog.text
    assert caplog.text.count(" equals ") == 1


def test_a_split_of_nothing_but_copies_is_refused(tmp_path):
    data = zoo.create_datamodule("folder", root=folder(tmp_path, train_a=0, val_b=1, test_c=0))
    with pytest.raises(UserError, match=r"Every training clip .*train/a.bvh .* test/c.npz"):
        data.train_dataloader()


def test_a_copy_in_another_set_of_a_mixture_is_left_out(leaky, tmp_path):
    writers.totalcapture_file(tmp_path / "s1_acting1.pkl", writers.clip(0, 600))
    parts = {"folder": {"root": leaky}, "totalcapture": {"root": tmp_path}}
    data = zoo.create_datamodule("mixture", train=["folder"], test=["totalcapture"], parts=parts)
    reasons = [reason for reason in data.leaks.left_out.values() if "totalcapture" in reason]
    assert reasons == [
        "training clip train/a.bvh of 'folder' is the same recording as test clip s1/acting1 "
        "of 'totalcapture'"
    ]


def test_a_checkpoint_knows_its_training_clips_in_another_set(leaky, tmp_path, cli, caplog):
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "accelerator": "cpu",
    }
    model = zoo.create_model("dip", recipe="smoke")
    trainer = Trainer(max_steps=1, limit_val_batches=0, limit_test_batches=0, **quiet)
    trainer.fit(model, zoo.create_datamodule("folder", root=leaky))
    trainer.save_checkpoint(tmp_path / "a.ckpt")
    assert "3 clip(s) are left out" in caplog.text and "This checkpoint" not in caplog.text

    other = folder(tmp_path / "other", train_x=3, val_y=4, test_z=0, test_new=1)
    found = "its clip train/a.bvh of 'folder' is the same recording as test clip test/z.npz"
    for run in (trainer.test, trainer.fit):
        caplog.clear()
        run(tuned := zoo.load(tmp_path / "a.ckpt"), datamodule=zoo.create_datamodule("folder", root=other))
        assert caplog.text.count(found) == 1 and "test/new.npz" not in caplog.text
    assert len(tuned.about["excerpts"]) == 2

    outcome = cli(
        "evaluate", "ckpt=a.ckpt", "data=folder", f"data.root={other}", "tracking.enabled=false", "out=e"
    )
    assert found in outcome.out + outcome.err and "1 subject(s) of 'folder'" in outcome.out + outcome.err
    assert json.loads((tmp_path / "e/metrics.json").read_text())["test"]["sip_deg"] > 0
