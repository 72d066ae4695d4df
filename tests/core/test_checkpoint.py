import os
import sys

import pytest
import torch

import zoo
from zoo import UserError
from zoo.core import checkpoint


@pytest.fixture
def saved(tmp_path):
    checkpoint.save(zoo.create_model("dip", "smoke", targets="global"), tmp_path / "best.ckpt")
    return tmp_path / "best.ckpt"


def rewritten(path, **changes):
    torch.save({**torch.load(path, weights_only=True), **changes}, path)
    return path


def test_a_checkpoint_is_plain_data_that_names_its_entry(saved):
    content = torch.load(saved, weights_only=True)
    assert (content["format_version"], content["entry"], content["settings"]["targets"]) == (
        1,
        "dip",
        "global",
    )
    assert not any(key.startswith("body") for key in content["state_dict"])
    model = zoo.load(saved.parent)
    assert not model.training and not model.local


def test_a_checkpoint_of_format_1_still_loads(tmp_path):
    """Written out by hand, so that a change to the format or to an entry's keys fails here."""
    bias = torch.eye(3).flatten().repeat(15)
    state = {
        "standardise.mean": torch.zeros(66),
        "standardise.std": torch.ones(66),
        "ridge.weight": torch.zeros(135, 66),
        "ridge.bias": bias,
    }
    about = {"entry": "linear", "class": "moved.since.Linear", "settings": {"penalty": 1.0}, "about": {}}
    torch.save({"format_version": 1, "state_dict": state, **about}, tmp_path / "old.ckpt")
    pose = zoo.load(tmp_path / "old.ckpt").estimate(torch.eye(3).repeat(1, 6, 1, 1), torch.zeros(1, 6, 3))
    torch.testing.assert_close(pose.rotations[0], torch.eye(3).repeat(24, 1, 1))


def test_a_checkpoint_cannot_run_code(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    with pytest.raises(UserError, match="not an imu-zoo checkpoint"):
        zoo.load(rewritten(saved, about=Trap()))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("target", ["this.s", "os.system"])
def test_a_checkpoint_cannot_name_an_import(saved, target):
    with pytest.raises(UserError, match="not installed"):
        zoo.load(rewritten(saved, entry="mine", **{"class": target}))
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 99}, "newer imu-zoo"),
        ({"format_version": None}, "a PyTorch file, but not"),
        ({"settings": {"hidden": 17}}, "do not fit"),
        ({"settings": {"hidden": 10**9}}, "from 1 to"),
        ({"settings": {"_target_": "os.system"}}, "not a setting"),
    ],
)
def test_foreign_content_is_refused(saved, changes, cause):
    with pytest.raises(UserError, match=cause):
        zoo.load(rewritten(saved, **changes))


def test_a_cut_or_altered_file_is_refused(saved):
    whole = saved.read_bytes()
    weights = torch.load(saved, weights_only=True)["state_dict"]["network.last.weight"].numpy().tobytes()
    for content in (whole[:-100], whole.replace(weights[:8], bytes(8))):
        saved.write_bytes(content)
        with pytest.raises(UserError, match="damaged"):
            zoo.load(saved)


def test_names_get_helpful_answers():
    with pytest.raises(UserError, match="imu-zoo train model=a3gc"):
        zoo.load("a3gc")
    with pytest.raises(UserError, match="Did you mean a3gc"):
        zoo.create_model("A3CG")
    with pytest.raises(UserError, match="Did you mean hidden"):
        zoo.create_model("dip", hiden=3)
