from dataclasses import replace

import pytest
import torch

from tests.data.modules import Counting, module
from zoo.body.body import Body
from zoo.body.kinematics import positions, to_global
from zoo.body.skeleton import SKELETON, mirror_order
from zoo.data.augment import Augment, mirrored
from zoo.data.batch import Needs
from zoo.data.pose import Pose
from zoo.data.sources.demo import Demo
from zoo.errors import UserError
from zoo.sensors.imu.synthesis import acceleration_of, synthesise
from zoo.sensors.layout import SENSORS

LENGTHS = {"a_1": 90, "b_1": 10, "val_1": 30, "test_1": 20, "test_2": 40}


@pytest.fixture
def sources(tmp_path):
    return {"set": Counting(tmp_path / "set", LENGTHS)}


def frame_numbers(batch):
    return (batch.translation[..., 0].abs() - 1) * 100


def test_splits_go_by_subject(sources):
    data = module(sources)
    names = {split: [clip.name for _, clip in data.clips(split)] for split in ("train", "val", "test")}
    assert names == {"train": ["a_1", "b_1"], "val": ["val_1"], "test": ["test_1", "test_2"]}
    assert set(data.sampler.sample((0,), 200, 4).names) == {"a_1", "b_1"}
    assert data.trained_people() == {"counting/a", "counting/b", "counting/val"}
    assert len(data.clips("all")) == 5


def test_a_missing_split_is_named(tmp_path):
    with pytest.raises(UserError, match="no clips in its val split, only in: train"):
        module({"set": Counting(tmp_path, {"a_1": 5})}).clips("val")


def test_test_subjects_are_refused_in_training_from_any_set(sources, tmp_path):
    other = Counting(tmp_path / "other", {"c_1": 10})
    data = module({**sources, "other": other})
    data.check_unseen(data.trained_people())
    other.person = lambda subject: "counting/test"
    with pytest.raises(UserError, match="test set 'set': counting/test"):
        data.check_unseen(data.trained_people())


@pytest.mark.parametrize(("shares", "expected"), [((None, None), 0.2), ((1, 3), 0.75), ((1, 0), 0.0)])
def test_mixtures_follow_their_shares_or_else_their_frames(sources, tmp_path, shares, expected):
    both = {**sources, "other": Counting(tmp_path / "other", {"c_1": 25}, scale=2)}
    batch = module(both, train=dict(zip(both, shares, strict=True))).sampler.sample((0,), 1500, 1)
    theirs = torch.tensor([name == "c_1" for name in batch.names])
    assert theirs.float().mean() == pytest.approx(expected, abs=0.03)
    assert torch.equal(batch.translation[:, 0, 0] >= 2, theirs)


@pytest.mark.parametrize("train", [{"set": -1}, {"set": "much"}, {"other": 1}])
def test_bad_shares_are_refused(sources, train):
    with pytest.raises(UserError):
        module(sources, train=train)


def test_windows_are_consecutive_reach_both_ends_and_pad_by_repetition(sources):
    batch = module(sources).sampler.sample((0,), 600, 16)
    numbers, short = frame_numbers(batch).round(), torch.tensor(batch.lengths) == 10
    assert (numbers[~short].diff() == 1).all()
    assert (numbers[~short].min(), numbers[~short].max()) == (0, 89)
    assert numbers[short][0].tolist() == [*range(10), *[9] * 6]
    assert batch.mask[short][0].tolist() == [True] * 10 + [False] * 6
    assert batch.mean(numbers.where(batch.mask, 1e6)) < 90


def test_speed_scales_time_and_acceleration(sources):
    batch = module(sources, augment=Augment(mirror=False, speed=2)).sampler.sample((0,), 100, 8)
    long = torch.tensor([name == "a_1" for name in batch.names])
    speed = frame_numbers(batch)[long].diff().mean(1)
    assert 0.5 <= speed.min() < 0.7 and 1.5 < speed.max() <= 2
    assert torch.allclose(batch.acceleration[long, 4, -1, 2], 2 * speed**2, rtol=0.01)


def test_a_batch_depends_on_its_seed_alone(sources):
    augment = Augment(noise=1, speed=1.5)
    first, again, other = (
        module(sources, augment=augment).sampler.sample((seed,), 8, 8) for seed in (1, 1, 2)
    )
    assert torch.equal(first.orientation, again.orientation)
    assert not torch.equal(first.orientation, other.orientation)


def test_mirrored_readings_are_those_of_the_mirrored_body():
    batch = next(module({"demo": Demo(subjects=6, takes=1, seconds=4)}).sequences("val"))
    image = mirrored(batch, SENSORS)
    orientation, sites = synthesise(Body(), image.rotations[0], image.translation[0])
    assert torch.allclose(image.orientation[0], orientation[:, :6], atol=1e-5)
    assert torch.allclose(image.acceleration[0], acceleration_of(sites)[:, :6].float(), atol=0.01)
    before, after = (positions(to_global(own.rotations), own.offsets[:, None]) for own in (batch, image))
    assert torch.allclose(
        after, before[:, :, mirror_order(SKELETON.names)] * torch.tensor([-1, 1, 1]), atol=1e-5
    )
    assert torch.equal(mirrored(image, SENSORS).rotations, batch.rotations)


def test_only_training_data_is_mirrored_and_half_of_it(sources):
    data = module(sources, augment=Augment())
    assert (data.sampler.sample((0,), 400, 2).translation[:, 0, 0] < 0).float().mean() == pytest.approx(
        0.5, abs=0.08
    )
    assert [batch.translation[0, 0, 0] for batch in data.training_sequences()] == [1, -1, 1, -1]
    assert all((batch.translation[..., 0] > 0).all() for batch in data.sequences("test"))
    assert data.training_frames() == 200


def test_a_one_sided_set_of_sensors_is_not_mirrored(sources):
    batch = module(sources, Needs(sensors=("left_forearm",)), Augment()).sampler.sample((0,), 50, 2)
    assert batch.orientation.shape == (50, 2, 1, 3, 3) and (batch.translation[..., 0] > 0).all()


def test_scoring_has_each_clip_once_with_the_same_noise_for_every_seed(sources):
    clean, noisy, again = (
        next(module(sources, **more).sequences("test"))
        for more in ({}, {"noise": 1}, {"noise": 1, "seed": 5})
    )
    assert (clean.names, clean.lengths) == (("test_2", "test_1"), (40, 20))
    assert torch.equal(noisy.orientation, again.orientation) and torch.equal(noisy.rotations, clean.rotations)
    assert not torch.equal(noisy.orientation, clean.orientation)
    assert [batch.names for batch in module(sources).scoring_loader("test")] == [clean.names]


def test_the_fingerprint_follows_the_files(sources):
    before = module(sources).fingerprint()
    assert module(sources, seed=3).fingerprint() == before
    (sources["set"].root / "b_1.txt").write_text("11")
    assert module(sources).fingerprint() != before


def test_a_batch_moves_with_its_views(sources):
    batch = module(sources, Needs(cameras=True)).sampler.sample((0,), 2, 3).to("meta")
    tensors = (
        batch.orientation,
        batch.world_joints,
        batch.views.keypoints,
        batch.views.cameras.focal,
        batch.mask,
    )
    assert {tensor.device.type for tensor in tensors} == {"meta"}


def test_poses_are_cut_and_joined():
    pose = Pose(rotations=torch.rand(5, 2, 3, 3), joints=torch.rand(5, 2, 3), translation=torch.rand(5, 3))
    whole = Pose.cat([pose[:2], pose[2:]])
    assert torch.equal(whole.joints, pose.joints) and torch.equal(whole.translation, pose.translation)
    assert Pose.cat([replace(pose, translation=None)] * 2).translation is None
