from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import zoo
from tests.formats import writers
from tests.runs import DATA, read_json
from zoo.data import split_files
from zoo.data.split_files import file_stems


@given(
    st.lists(
        st.text("aAbB%2F/\\.:*~ é@-", min_size=1, max_size=6) | st.text(min_size=1, max_size=9), unique=True
    )
)
@example(["con", "NUL.bvh", "../up", ".hidden", "-x", "a/b", "a%2Fb", "Walk/é", "walk/É", "caf\udce9"])
def test_file_names_are_safe_apart_and_reversible(names):
    stems = file_stems(names)
    assert len({stem.lower() for stem in stems.values()}) == len(names)
    for name, stem in stems.items():
        assert unquote(stem, errors="surrogateescape") == name
        assert stem.isascii() and stem[0] not in ".-~" and not set(stem) & set('<>:"/\\|?* ')
        assert not PureWindowsPath(f"{stem}.npz").is_reserved()


def test_usual_long_and_repeated_names():
    assert list(file_stems(["HDM_bd_01", "s01/walk.bvh@30"]).values()) == ["HDM_bd_01", "s01%2Fwalk.bvh@30"]
    one, other = file_stems(["ж" * 90 + "1", "ж" * 90 + "2"]).values()
    assert one != other and len(one) == len(other) == 120
    with pytest.raises(zoo.UserError, match="2 clips are called 'a'"):
        file_stems(["a", "a"])


def test_a_split_is_listed_and_its_noise_survives_reading(cli):
    cli("convert", "data=demo", *DATA, "output=clean")
    assert "synthetic motion" in cli("convert", "data=demo", *DATA, "noise=1", "output=noisy").out
    index = read_json("noisy/clips.json")
    assert (index["split"], index["noise"]) == ("test", 1)
    assert {path.name for path in Path("noisy").iterdir()} == {
        "clips.json",
        *(c["file"] for c in index["clips"]),
    }
    for row in index["clips"]:
        clean, noisy = (np.load(Path(folder, row["file"])) for folder in ("clean", "noisy"))
        assert len(noisy["rotations"]) == row["frames"] and (clean["rotations"] == noisy["rotations"]).all()
        assert 0.05 < np.abs(clean["imu_acceleration"] - noisy["imu_acceleration"]).mean() < 1
        assert (
            zoo.read(Path("noisy", row["file"])).imu_acceleration.numpy() == noisy["imu_acceleration"]
        ).all()
        assert not clean["imu_measured"].any()


def test_real_readings_and_a_missing_path_are_told(cli):
    Path("own").mkdir()
    writers.totalcapture_file(Path("own/a.pkl"), writers.clip(), bias=1)
    cli("convert", "data=folder", "data.root=own", "split=all", "output=clips")
    clip = zoo.read("clips/a.pkl.npz")
    assert len(clip.measured) == 6 and not clip.has_translation


def test_a_failure_leaves_nothing(cli, monkeypatch):
    def full_disk(*arguments):
        raise zoo.UserError("no space")

    monkeypatch.setattr(split_files, "write_text", full_disk)
    cli("convert", "data=demo", *DATA, "output=clips", code=1)
    assert not Path("clips").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "input= is required, or else data="),
        (["data=demo", "input=a.npz"], "input= does not go with data="),
        (["input=a.npz", "noise=1"], "noise= does not go with input="),
        (["data=folder", "data.root=taken", "fps=30"], "Write data.fps="),
        (["data=demo", "output=a.npz"], "name a folder"),
        (["data=demo", "output=taken/mine"], "is a file"),
        (["data=demo", "output=taken"], "is not empty"),
        (["data=demo", *DATA, "split=dev"], "split=dev is not known"),
    ],
)
def test_mistakes_end_in_one_line(cli, options, message):
    Path("taken").mkdir()
    Path("taken/mine").write_text("kept")
    error = cli("convert", "output=clips", *options, code=1).err
    assert message in error and error.count("\n") == 1
    assert not Path("clips").exists() and Path("taken/mine").read_text() == "kept"
