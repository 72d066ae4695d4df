"""Each data set, from its configuration file and a generated folder."""

import shutil

import pytest
import torch
import yaml

from tests.formats import writers
from tests.formats.text_writers import acclaim_files, amc_text
from zoo.body.body import Body
from zoo.config import CONF, instantiate
from zoo.data.augment import Augment
from zoo.data.batch import Needs
from zoo.data.datamodule import SPLITS, PoseDataModule
from zoo.data.sources.acclaim import BENCHMARK_TAKES
from zoo.data.sources.demo import Demo
from zoo.data.sources.h36m import Human36M
from zoo.errors import UserError
from zoo.formats.smpl import read_smpl


@pytest.fixture
def source(tmp_path):
    def make(name, **settings):
        if not (tmp_path / name).exists():
            getattr(writers, f"write_{name}")(tmp_path / name)
        config = yaml.safe_load((CONF / f"data/{name}.yaml").read_text())
        return instantiate(config | {"root": str(tmp_path / name)} | settings, "data")

    return make


def module(train, test=None, body=None):
    sources = {"train": train, "test": test or train}
    about = {"needs": Needs(), "body": body or Body(), "augment": Augment()}
    return PoseDataModule(sources, train={"train": None}, test=["test" if test else "train"], **about)


def names(data, split):
    return [clip.name for clip in data.parts["train"].clips(split)]


@pytest.mark.parametrize(
    ("name", "sizes", "sensors"),
    [
        ("amass", [10, 7, 3], "synthetic"),
        ("dip_imu", [3, 3, 2], "real"),
        ("totalcapture", [0, 0, 6], "real"),
        ("singleone", [2, 1, 1], "real"),
        ("mixamo", [0, 0, 2], "synthetic"),
        ("transpose_pt", [2, 1, 3], "real"),
        ("cmu", [2, 1, 1], "synthetic"),
        ("hdm05", [0, 0, 2], "synthetic"),
    ],
)
def test_splits(source, tmp_path, name, sizes, sensors):
    data = module(source(name))
    assert [len(names(data, split)) for split in ("train", "val", "test")] == sizes
    assert not data.parts["train"].store.skipped and f" {sensors} IMUs" in data.describe("train")
    data.check_unseen(data.trained_people())
    (tmp_path / "empty").mkdir()
    for root in ("empty", "absent"):
        with pytest.raises(UserError, match=r"Expected .*data\.root"):
            module(source(name, root=str(tmp_path / root))).summary()


def test_dip_imus_protocol(source):
    data = module(source("dip_imu"))
    assert names(data, "val") == ["s_01/05", "s_03/05", "s_07/04"]
    assert names(data, "test") == ["s_09/01_a", "s_10/02"]
    assert torch.allclose(
        next(data.sequences("test")).rotations[0], writers.clip(2).rotations[6:-6], atol=1e-5
    )
    assert next(module(source("dip_imu", trim=0)).sequences("test")).lengths == (60, 60)


def test_pnps_file_of_all_dip_imu_is_split_by_its_names(source, tmp_path):
    takes, path = ["s01_01", "s01_05", "s09_01_a", "s02_01", "s10_02"], tmp_path / "pnp/data.pt"
    writers.pt_file(path, [writers.clip()] * 5, name=takes)
    data = module(source("transpose_pt", root=str(path)))
    assert [[name[-1] for name in names(data, split)] for split in SPLITS] == [["0", "3"], ["1"], ["2", "4"]]
    assert data.trained_people() == {"dip_imu/s_01", "dip_imu/s_02"}
    assert data.parts["train"].people("test") == {"dip_imu/s_09", "dip_imu/s_10"}


@pytest.mark.parametrize(("file", "takes"), [("test.pt", ["s01_01", "s09_01"]), ("data.pt", [None] * 20)])
def test_a_pt_with_dip_imus_training_subjects_is_no_test_set_for_them(source, tmp_path, file, takes):
    path = writers.pt_file(tmp_path / "DIP_IMU" / file, [writers.clip(0, 4)] * len(takes), name=takes)
    data = module(source("dip_imu"), source("transpose_pt", root=str(path)))
    with pytest.raises(UserError, match="dip_imu/s_01"):
        data.check_unseen(data.trained_people())


def test_pnps_amass_is_for_training(source, tmp_path):
    path = writers.pt_file(tmp_path / "AMASS/data.pt", [writers.clip()] * 3, ori=[], acc=[])
    data = module(source("transpose_pt", root=str(path)))
    assert [len(names(data, split)) for split in SPLITS] == [2, 1, 0]
    assert "synthetic IMUs" in data.describe("train")


def test_singleones_test_files_may_name_their_subject(source, tmp_path, caplog):
    caplog.set_level("INFO", "zoo")
    singleone = source("singleone")
    for path in list((tmp_path / "singleone").glob("*_test.npy")):
        path.rename(path.with_stem(f"{path.stem}_s1"))
    assert names(module(singleone), "test") == ["Smpl_singleone_imus_test_s1/0"]
    assert "hands and feet" in caplog.text


def test_totalcaptures_takes_are_counted_and_a_missing_subject_is_named(source, tmp_path, caplog):
    caplog.set_level("INFO", "zoo")
    module(source("totalcapture")).summary()
    assert "6 takes: 2 of s1, 1 of s2" in caplog.text and "has no take" not in caplog.text
    (tmp_path / "totalcapture/s5_walking2.pkl").unlink()
    module(source("totalcapture")).summary()
    assert "this copy has no take of s5" in caplog.text


def test_amass_prefers_smpl_h_and_warns_of_smpl_x(source, tmp_path, caplog):
    subsets = {"train": ["BMLrub"]}
    source("amass", subsets=subsets, fps={"BMLrub": 60}).takes()
    assert "SMPL-X" not in caplog.text
    source("amass", subsets=subsets).takes()
    assert "1 file(s) of BioMotionLab_NTroje are of the SMPL-X release" in caplog.text
    path = tmp_path / "amass/BioMotionLab_NTroje/rub001/0000_treadmill_norm_poses.npz"
    writers.amass_file(path, writers.clip())
    assert [file for take in source("amass", subsets=subsets).takes() for file in take.files] == [path]


def test_human36ms_takes_with_shifted_truth_are_not_scored():
    takes = ["S9/Greeting-1", "S9/Greeting-2", "S9/SittingDown-2", "S9/Waiting-1", "S11/Waiting-1"]
    splits = Human36M("unread").camera_split([(name, name.partition("/")[0]) for name in takes])
    assert splits == ["test", "unused", "unused", "unused", "test"]


def test_totalcaptures_options(source):
    data = module(source("totalcapture", finetune=True, remove_mean=True))
    assert names(data, "test") == ["s4/freestyle3", "s5/walking2"] and len(names(data, "val")) == 1
    assert next(data.sequences("test")).acceleration.mean(1).abs().max() < 1e-5
    assert next(module(source("totalcapture")).sequences("test")).acceleration.mean(1).abs().max() > 0.2


@pytest.mark.parametrize(
    ("train", "settings", "test", "person"),
    [
        ("amass", {"subsets": {"train": ["TotalCapture"]}}, "totalcapture", "totalcapture/s1"),
        ("amass", {"subsets": {"val": ["totalcapture"]}}, "transpose_pt", "totalcapture/s1"),
        ("amass", {}, "hdm05", "hdm05/bd"),
        ("totalcapture", {"finetune": True}, "amass", "totalcapture/s1"),
    ],
)
def test_training_on_test_subjects_of_another_set_is_refused(source, train, settings, test, person):
    data = module(source(train, **settings), source(test))
    with pytest.raises(UserError, match=person):
        data.check_unseen(data.trained_people())


def test_amass_names_cmus_subjects_as_cmu_does(source):
    amass, cmu = (module(source(name)).trained_people() for name in ("amass", "cmu"))
    assert amass & cmu == {"cmu/01"} and "cmu/19" in amass
    data = module(source("amass"), source("totalcapture"))
    data.check_unseen(data.trained_people())


def test_amass_rates_duplicates_and_shapes(source, tmp_path):
    amass = source("amass", subsets={"train": ["CMU", "KIT"]}, fps={"kit": 120})
    writers.amass_file(tmp_path / "amass/CMU/01/01_01_stageii.npz", writers.clip())
    body = read_smpl(writers.write_smpl(tmp_path / "smpl.pkl"))
    store = module(amass, body=body).parts["train"].store
    assert [clip.length for clip in store.clips] == [60, 60, 30]
    assert len(store.skipped) == 1 and "already found" in store.skipped[0]
    (batch,) = module(source("amass", subsets={"train": ["HDM05"]}), body=body).sequences("train")
    assert torch.allclose(batch.offsets[0], 1.05 * body.offsets, atol=1e-6)
    with pytest.raises(UserError, match="MPI_HDM05 in train and in val"):
        source("amass", subsets={"train": ["HDM05"], "val": ["MPI_HDM05"]})


def test_amass_can_leave_out_files_by_their_rate(source, tmp_path, caplog):
    clip = writers.clip()
    for rate in (59.94, 100, 120, 250):
        writers.amass_file(tmp_path / f"amass/KIT/3/at{rate:.0f}_poses.npz", clip, rate)
    (tmp_path / "amass/KIT/3/broken_poses.npz").write_text("kept, to be reported when it is read")

    def found(**settings):
        return [take.name[6:] for take in source("amass", subsets={"train": "KIT"}, **settings).takes()]

    with caplog.at_level("INFO", logger="zoo"):
        assert found(only_fps=[120, 60, 59]) == ["at120", "at60", "broken"]
    assert "left out: 2 of KIT" in caplog.text
    assert len(found()) == len(found(only_fps=[60], fps=60)) == 5
    with pytest.raises(UserError, match=r"has a rate in data\.only_fps"):
        found(only_fps=[60], fps=100)
    with pytest.raises(UserError, match="must be a list of rates"):
        found(only_fps=60)


def test_broken_files_are_skipped_and_counted_and_glitches_cut(source, tmp_path, caplog):
    cmu, root = source("cmu"), tmp_path / "cmu"
    (root / "01/01_02.amc").write_text(amc_text(20)[:-30])
    (root / "01/01_03.amc").write_text(amc_text(jump_at=60))
    (root / "13").mkdir()
    shutil.copy(root / "01/01_01.amc", root / "13/13_01.amc")
    data = module(cmu)
    assert "2 file(s) skipped" in data.summary()[0]
    assert names(data, "train") == ["01_01", "01_03@0", "01_03@30", "05_01"]
    assert "01_02.amc" in caplog.text and "Put 13.asf beside it" in caplog.text


def test_cmus_options(source, tmp_path):
    source("cmu")
    shutil.copy(tmp_path / "cmu/01/01_01.amc", tmp_path / "cmu/01/01_99.amc")
    assert names(module(source("cmu")), "train") == ["01_01", "05_01"] and len(BENCHMARK_TAKES) == 247
    clips = module(source("cmu", takes="all", subjects_at_60_hz=[1])).parts["train"].clips("train")
    assert [clip.length for clip in clips] == [120, 120, 60]


def test_cmus_known_rates_change_the_fingerprint_only_where_they_change_the_motion(source, tmp_path):
    source("cmu")
    before = module(source("cmu")).fingerprint()
    assert module(source("cmu", takes="all")).fingerprint() == before
    for name in ("60_01", "136_18", "136_19"):
        acclaim_files(tmp_path / f"cmu/more/{name[:-3]}.asf", tmp_path / f"cmu/more/{name}.amc", frames=120)
    data = module(source("cmu", takes="all"))
    lengths = {clip.name: clip.length for clip in data.parts["train"].clips("train")}
    assert lengths == {"01_01": 60, "05_01": 60, "136_18": 60, "136_19": 120, "60_01": 120}
    assert [take.name for take in source("cmu", takes="all").takes() if take.settings] == ["136_19", "60_01"]


def test_demo_motion_is_seeded_varied_and_stays_on_the_floor():
    first, again, other = (Demo(seconds=30, seed=seed).takes()[0].read()[0] for seed in (0, 0, 1))
    assert torch.equal(first.rotations, again.rotations) and not torch.equal(
        first.rotations[0], other.rotations[0]
    )
    clip = writers.clip(0, 1400)
    assert clip.joints[:, 7:9, 1].amin(1).sub(0.08).abs().max() < 0.05
    assert clip.translation[:, 1].min() < 0.65 and clip.translation[:, 1].max() > 0.93  # sits and stands
    assert clip.translation[:, [0, 2]].diff(dim=0).norm(dim=-1).max() * 60 > 1.5  # runs
    assert clip.imu_acceleration.norm(dim=-1).max() < 100


@pytest.mark.parametrize(
    "settings", [{"root": None}, {"root": 2024}, {"subjects_at_60_hz": 60}, {"subjects_at_60_hz": "60,61"}]
)
def test_an_option_of_the_wrong_kind_is_named(settings):
    with pytest.raises(UserError, match=f"data.{next(iter(settings))}=.* must be a"):
        instantiate(yaml.safe_load((CONF / "data/cmu.yaml").read_text()) | settings, "data")
