import json
import re
import shutil

import pytest

from tests.formats import writers
from tests.formats.text_writers import acclaim_files
from zoo.body.body import Body
from zoo.data.cache import open_store
from zoo.data.sources.acclaim import BENCHMARK, TWINS
from zoo.data.sources.open import VALIDATION, Open
from zoo.errors import UserError


@pytest.fixture
def root(tmp_path):
    writers.write_cmu(tmp_path / "sets/cmu")
    writers.own_file(tmp_path / "sets/accad/Male1_A1.bvh", writers.clip())
    return tmp_path / "sets"


def added(root, names):
    """The files that are used of these, with their splits. Choosing does not need their content."""
    (root / "cmu_more").mkdir()
    for name in names.split():
        (root / "cmu_more" / name).parent.mkdir(exist_ok=True)
        (root / "cmu_more" / name).write_text("x")
    takes = [take for take in Open(root).takes() if take.files and "cmu_more" in take.files[0].parts]
    splits = Open(root).split([(take.name, take.subject) for take in takes])
    return {take.files[0].name: split for take, split in zip(takes, splits, strict=True)}


@pytest.mark.parametrize(
    ("names", "used"),
    [
        ("06.asf 06_01.amc 06_01.bvh 06_01.npz 06_02.bvh 06_02-1.npz", "06_01.amc 06_02.bvh"),
        (
            "06_01-1.npz 06_01-2.npz copy/06_01-1.npz 06_02.npz 6_02-1.npz",
            "06_01-1.npz 06_01-2.npz 06_02.npz",
        ),
        ("13_01.amc 13_01.npz 13_02.amc", "13_01.npz 13_02.amc"),  # without a skeleton
        ("01_01.bvh 01_02.npz walk.bvh", "01_02.npz"),
        ("83_01.npz 122_01.npz 70_01.npz 73_01.npz 123_01.npz", "70_01.npz 83_01.npz"),
        ("122_01.npz 73_01.npz 123_01.npz", "122_01.npz 73_01.npz"),
        ("83_01.npz 122_01.npz 122_02.npz", "122_01.npz 122_02.npz"),
        ("83_01.amc 122_01.npz", "122_01.npz"),
    ],
)
def test_each_recording_counts_once(root, names, used):
    assert sorted(added(root, names)) == used.split()


def test_splits_and_test_subjects_from_the_benchmarks_amc_files_alone(root):
    names = "86.asf 86_01.amc 86_02.amc 86_09.bvh 49_01.npz 15_01.npz 113_01.bvh 17_01.npz 06_01.npz"
    held_out = {"86_01.amc": "test"} | dict.fromkeys(("15_01.npz", "113_01.bvh", "17_01.npz"), "val")
    assert added(root, names) == held_out | {"06_01.npz": "train"}


def test_no_doubled_subject_is_held_out():
    assert not {number for twins in TWINS for number in twins} & {*VALIDATION, *BENCHMARK["test"]}
    assert Open("a").people("cmu/122") == {"cmu/83", "cmu/122"}


def test_true_rates(root, tmp_path):
    acclaim_files(root / "cmu/60.asf", root / "cmu/60_01.amc", frames=60)
    writers.own_file(root / "cmu/60_02.npz", writers.clip())
    for name, hertz in (("60_03", 120), ("60_04", 60), ("06_01", 120)):
        path = writers.own_file(root / f"cmu/{name}.bvh", writers.clip())
        path.write_text(re.sub("Frame Time:.*", f"Frame Time: {1 / hertz:.7f}", path.read_text()))
    lengths = {
        clip.name: clip.length for clip in open_store("open", Open(root), Body(), tmp_path / "c").clips
    }
    assert [lengths[f"60_0{take}"] for take in range(1, 5)] == [60] * 4 and lengths["06_01"] == 30


def test_what_is_missing_is_named(root, caplog):
    caplog.set_level("INFO", "zoo")
    assert list(Open(root).test_sets()) == ["cmu"] and "hdm05 has no AMC files" in caplog.text
    assert len(Open(root).takes()) == 5 and "only 4 of CMU's" in caplog.text
    shutil.rmtree(root / "accad")
    with pytest.raises(UserError, match=r"no motion in \S*accad\. .*data.download=true"):
        Open(root).takes()
    with pytest.raises(UserError, match=r"no motion in \S*cmu or \S*accad\."):
        Open(root / "absent").test_sets()


def test_it_is_scored_as_cmu_and_hdm05_are(root, cli, tmp_path):
    writers.write_hdm05(root / "hdm05")

    def run(out, *arguments):
        cli(*arguments, f"out={out}", "tracking.enabled=false")
        return json.loads((tmp_path / out / "metrics.json").read_text())

    trained = run("a", "train", "model=linear", "data=open", f"data.root={root}")
    evaluate = ("evaluate", "ckpt=a/best.ckpt", f"data.root={root}")
    apart = run("b", *evaluate, "data=mixture", "data.test=[cmu,hdm05]")
    part = run("c", *evaluate, "data=mixture", "data.test=[open]")
    assert list(trained["sets"]) == ["cmu", "hdm05"]
    for key in ("sets", "data_fingerprint"):
        assert trained[key] == apart[key] == part[key]
    assert list(run("d", *evaluate, "data=open", "split=val")["sets"]) == ["open"]
