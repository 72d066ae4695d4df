import pytest

from tests.formats import writers
from tests.formats.text_writers import acclaim_files
from zoo.body.body import Body
from zoo.data.augment import Augment
from zoo.data.batch import Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.folder import Folder
from zoo.errors import UserError


def splits(root, names, **settings):
    """By split, the subjects of files with these names. Splitting does not need their content."""
    for name in names.split():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x" * len(name))
    folder = Folder(root, **settings)
    takes = [(take.name, take.subject) for take in folder.takes()]
    found = {}
    for (_, subject), split in zip(takes, folder.split(takes), strict=True):
        found.setdefault(split, set()).add(subject)
    return found


@pytest.mark.parametrize(
    ("names", "subjects"),
    [
        ("ann/a.bvh ann/day2/b.bvh bo/a.bvh cy/a.bvh", "ann bo cy"),
        ("mocap/ann/a.bvh mocap/bo/a.bvh mocap/cy/a.bvh", "mocap/ann mocap/bo mocap/cy"),
        (
            "walk/a_subject1.bvh run/a_subject01.bvh run/b_Subject2.bvh run/subject_3.bvh",
            "subject1 subject2 subject3",
        ),
        ("ann_walk.bvh ann_run.bvh bo_walk.bvh cy-walk.bvh", "ann bo cy"),
        ("take_1.bvh take_1.npz take_2.bvh take_3.bvh notes.txt", "take_1 take_2 take_3"),
        ("train/take_1.bvh val/take_2.bvh test/take_1.bvh", "train/take_1 val/take_2 test/take_1"),
    ],
)
def test_subjects_are_told_apart_and_never_shared(tmp_path, names, subjects):
    found = splits(tmp_path, names)
    assert sorted(found) == ["test", "train", "val"]
    assert sorted(subject for some in found.values() for subject in some) == sorted(subjects.split())


def test_shares(tmp_path):
    found = splits(tmp_path, " ".join(f"p{number}/a.bvh" for number in range(20)))
    assert [len(found[split]) for split in ("train", "val", "test")] == [14, 3, 3]


def test_few_files(tmp_path, caplog):
    assert splits(tmp_path / "1", "a.bvh") == {"test": {"a"}}
    assert "at least three" in caplog.text
    found = splits(tmp_path / "2", "ann/a.bvh bo/a.bvh bo/b.bvh")
    assert found == {"test": {"ann"}, "train": {"bo"}, "val": {"bo"}}
    assert splits(tmp_path / "3", "a.bvh b.bvh longest.bvh")["train"] == {"longest"}
    assert "each file counts as one" in caplog.text


def test_the_user_chooses(tmp_path):
    names = "01_a.bvh 02_a.bvh 03_a.bvh 04_a.bvh"
    assert splits(tmp_path, names, test=[2, "03"], val=1) == {
        "test": {"02", "03"},
        "val": {"01"},
        "train": {"04"},
    }
    with pytest.raises(UserError, match="names ann, which is not one of the subjects: 01, 02"):
        splits(tmp_path, names, test=["ann"])
    found = splits(tmp_path / "given", "train/a.bvh train/b.bvh test/c.bvh")
    assert found["test"] == {"test/c"} and len(found["val"]) == 1


def test_any_mix_of_formats(tmp_path):
    root = writers.write_mixamo(writers.write_folder(tmp_path / "mine"))
    acclaim_files(root / "02.asf", root / "02_01.amc")
    writers.dip_file(root / "s_09/01.pkl", writers.clip())
    writers.totalcapture_file(root / "s1_acting1.pkl", writers.clip())
    writers.pt_file(root / "c/more.pt", [writers.clip(0), writers.clip(1)])
    writers.own_file(root / "b/take.bvh", writers.clip()).rename(root / "b/take.txt")
    (root / "a/broken.bvh").write_text("HIERARCHY\nROOT Hips\n{")
    (root / "README.txt").write_text("The root of it all")
    about = {"needs": Needs(), "body": Body(), "augment": Augment()}
    data = PoseDataModule({"f": Folder(root)}, train={"f": None}, test=["f"], **about)
    part = data.parts["f"]
    assert len(part.store.clips) == 12 and len(part.store.skipped) == 1
    assert part.people("all") > {"cmu/02", "dip_imu/s_09", "totalcapture/s1", "folder/mine/a"}
    data.check_unseen(data.trained_people())
