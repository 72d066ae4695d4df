import tarfile
from collections import Counter

import pytest

from tests.formats import writers
from tests.formats.text_writers import acclaim_files
from zoo.body.body import Body
from zoo.data.augment import Augment
from zoo.data.batch import Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.folder import Folder
from zoo.data.sources.naming import find_naming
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
        ("F1_A1_Go.bvh F1_B21_S2_Box.bvh F1_B21_S3_Box.bvh M1_A1_Go.bvh M2_A1_Go.bvh", "f1 m1 m2"),
        ("ann/a_S1.bvh ann/a_S2.bvh bo/a.bvh bo/b.bvh cy/a.bvh", "ann bo cy"),
        ("ann/S1_a.bvh ann/S2_a.bvh bo/S1_a.bvh bo/S2_a.bvh cy/S1_a.bvh", "ann bo cy"),
        ("ann_s1_a.bvh ann_s2_a.bvh bo_s1_a.bvh bo_s2_a.bvh cy_s1_a.bvh", "ann bo cy"),
        ("walk/S1.bvh walk/S2.bvh run/S1.bvh run/S03.bvh run/subject_3_b.bvh", "s1 s2 s3"),
        ("S1/S2_subject1.bvh S1/S2_subject2.bvh S2/S1_subject3.bvh", "subject1 subject2 subject3"),
        ("walk_ann.bvh yoga_ann.bvh walk_fast_bo.bvh yoga_bo.bvh running_2_cy.bvh", "ann bo cy"),
        ("day1/ann/a.bvh day2/Ann/a.bvh day2/bo/a.bvh day1/bo/a.bvh day1/cy/a.bvh", "ann bo day1/cy"),
        ("walk/ann_1.bvh yoga/ann_1.bvh run/bo_1.bvh judo/bo_1.bvh walk/cy_1.bvh", "ann bo cy"),
        ("2024-03-01/ann_a.bvh 2024-03-02/ann_a.bvh 2024-03-02/bo_a.bvh 2024-03-02/cy_a.bvh", "ann bo cy"),
        ("20240301_0915_ann.bvh 240302_ann.bvh 2024-03-02-bo.bvh 02.03.2024_cy_a.bvh", "ann bo cy"),
        ("001_ann.bvh 002_ann.bvh 003_bo.bvh 004_bo.bvh 005_cy.bvh 006_cy.bvh", "ann bo cy"),
        ("AnnWalk.bvh AnnRun.bvh bo01.bvh bo02.bvh Cy_walk.bvh", "ann bo cy"),
        ("02_01.bvh 02_02.bvh 13_01_02.bvh 13_02_03.bvh 2001_01.bvh", "02 13 2001"),
        ("ann/a.bvh ann/b.bvh bo/a.bvh cy_a.bvh cy_b.bvh retake-ann.bvh", "ann bo cy"),
        ("misc/bo2.bvh all/ann/a.bvh all/ann/b.bvh all/bo/a.bvh all/cy/a.bvh", "all/ann all/bo all/cy"),
        ("train/ann/a.bvh train/ann/b.bvh train/bo/a.bvh train/bo/b.bvh val/cy/a.bvh", "ann bo cy"),
        ("ann_day1/a.bvh AnnDay2/a.bvh 2024-03-01_bo/a.bvh bo_copy(2)/a.bvh cy_day1/a.bvh", "ann bo cy_day1"),
        ("pat_01_day_1/a.bvh pat_01_day_2/a.bvh pat_02/a.bvh pat_03/a.bvh", "pat_01 pat_02 pat_03"),
        ("pre/S1_a.bvh post/S1_a.bvh pre/S2_a.bvh post/S2_a.bvh pre/S3_a.bvh", "s1 s2 s3"),
        ("S1T1_a.bvh S1T2_a.bvh S2T1_a.bvh S2T2_a.bvh S3T1_a.bvh", "s1 s2 s3"),
        ("ann_a.bvh ann_b.bvh bo_a.bvh bo_with_ann.bvh cy_a.bvh fixed_ann_c.bvh", "ann bo cy"),
        ("ann/a.bvh ann/b.bvh bo/a.bvh cy/a.bvh mended/ann_c.bvh", "ann bo cy"),
        ("A/x.bvh A/y.bvh B/x.bvh C/take_A.bvh", "A B C"),
        ("train/take_1.bvh val/take_2.bvh test/take_1.bvh", "train/take_1 val/take_2 test/take_1"),
    ],
)
def test_subjects_are_told_apart_and_never_shared(tmp_path, names, subjects):
    found = splits(tmp_path, names)
    assert sorted(found) == ["test", "train", "val"]
    assert sorted(subject for some in found.values() for subject in some) == sorted(subjects.split())


def test_files_that_break_the_rule_are_named_and_never_held_out(tmp_path, caplog):
    names = [f"{who}_{take}.bvh" for who in ("ann", "bo", "cy") for take in "abc"]
    found = splits(tmp_path, " ".join([*names, "untitled.bvh", "take_7.bvh"]))
    assert "(unknown)" in found["train"] and len(found["test"] | found["val"]) == 2
    assert "2 file(s) do not name a subject" in caplog.text and "take_7.bvh, untitled.bvh" in caplog.text


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        ("a_S1.bvh a_S2.bvh b.bvh c.bvh d.bvh", "each file counts as one"),
        ("lab_ann_a.bvh lab_ann_b.bvh lab_bo_a.bvh", "each file counts as one"),
        ("k7_a.bvh x2_b.bvh m9_c.bvh q4_d.bvh", "each file counts as one"),
        ("ann/S1.bvh ann/S2.bvh bo/S1.bvh cy/S1.bvh cy/S2.bvh", "if the people are s1, s2 instead"),
        ("ann/S1.bvh ann/S2.bvh bo/S3.bvh bo/S4.bvh", "if the people are ann, bo instead"),
        ("lab/ann/a.bvh lab/bo/a.bvh home/ann/a.bvh home/bo/a.bvh", "if the people are ann, bo instead"),
        ("shod/ann_a.bvh shod/bo_a.bvh bare/ann_a.bvh bare/bo_a.bvh", "if the people are ann, bo instead"),
        ("yoga_ann.bvh yoga_bo.bvh golf_ann.bvh golf_bo.bvh", "if the people are ann, bo instead"),
        ("ann/yoga_1.bvh ann/golf_1.bvh bo/yoga_1.bvh bo/golf_1.bvh cy/golf_1.bvh", None),
        ("train/ann_a.bvh val/bo_a.bvh test/ann_b.bvh", "if ann are people"),
        ("train/walk_1.bvh val/run_2.bvh test/walk_3.bvh test/run_3.bvh", None),
        ("ann/S1_a.bvh ann/S1_b.bvh bo/S2_a.bvh bo/S2_b.bvh cy/S3_a.bvh", None),
    ],
)
def test_a_doubtful_split_is_never_silent(tmp_path, caplog, names, warning):
    splits(tmp_path, names)
    assert warning in caplog.text if warning else "flatter" not in caplog.text


def test_accads_three_people_are_found_with_and_without_their_folders(reference):
    with tarfile.open(reference / "motion/accad.tar.xz") as archive:
        paths = [name for name in archive.getnames() if name.endswith(".bvh")]
    for names in (paths, [path.rpartition("/")[2] for path in paths]):
        subjects = find_naming(names).subjects
        assert sorted(Counter(subjects).values()) == [69, 81, 149]


def test_long_serial_numbers_do_not_stall_the_search():
    paths = [f"rec_{'17' * 20}{day}_{who}/a.bvh" for who in ("ann", "bo") for day in (1, 2)]
    assert find_naming(paths).subjects == ["ann", "ann", "bo", "bo"]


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


def test_a_folder_stands_for_its_only_subject(tmp_path):
    names = "ann_day1/a.bvh ann_day2/a.bvh bo/a.bvh cy/a.bvh"
    assert splits(tmp_path, names, test=["ann_day2"])["test"] == {"ann"}


def test_a_subject_has_the_published_people_of_all_its_files(tmp_path):
    for file, take in (("x/a.pt", "s01_01"), ("x/b.pt", "s09_01"), ("y/a.pt", "mine")):
        writers.pt_file(tmp_path / file, [writers.clip(0, 4)], name=[take])
    folder = Folder(tmp_path)
    assert folder.people(folder.takes()[0].subject) == {"dip_imu/s_01", "dip_imu/s_09"}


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
