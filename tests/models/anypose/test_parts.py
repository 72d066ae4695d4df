import math

import pytest
import torch

import zoo
from zoo.body.body import Body
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import about
from zoo.body.skeleton import FEET, SKELETON
from zoo.data.batch import Batch
from zoo.models.anypose.calibration import with_twisting_knees
from zoo.models.anypose.examples import examples_of, random_layouts
from zoo.models.anypose.features import INTEGRALS, PELVIS, Samples, SensorFeatures
from zoo.models.anypose.height import HeightFilter
from zoo.models.anypose.seating import with_sitting
from zoo.models.anypose.translation import _GAIN, PATH_STATE, integrate_path
from zoo.sensors.imu.synthesis import acceleration_of, synthesise
from zoo.sensors.layout import ALL_SENSORS, SENSORS

REST = SKELETON.rest_positions()


def batch_of(rotations, translation, count=1):
    orientation, sites = synthesise(Body(), rotations, translation)
    parts = {"orientation": orientation, "acceleration": acceleration_of(sites).float()}
    parts |= {"rotations": rotations, "translation": translation}
    parts = {key: value.expand(count, *value.shape) for key, value in parts.items()}
    return Batch(**parts, lengths=(len(rotations),) * count, sensors=ALL_SENSORS)


def standing(frames, count=1):
    return batch_of(
        torch.eye(3).repeat(frames, 24, 1, 1), torch.tensor([0, 0.96, 0]).repeat(frames, 1), count
    )


def test_a_swinging_shin_leaves_its_knee_without_acceleration():
    rotations = torch.eye(3).repeat(120, 24, 1, 1)
    rotations[:, 4] = about("x", 1 - (torch.arange(120) / 60 * 2 * math.pi).cos())
    features = SensorFeatures()
    samples = examples_of(batch_of(rotations, torch.zeros(120, 3)), features, vary=False).samples
    vectors, _ = features(samples, torch.zeros(1, INTEGRALS))
    joint, sensor = (
        vectors[0, 3:-3, ALL_SENSORS.index("left_shin"), row].norm(dim=1).mean() for row in (5, 6)
    )
    assert joint < 0.2 * sensor


def test_synthetic_sitting_is_what_sensors_would_measure():
    torch.manual_seed(0)
    batch = with_sitting(standing(192, 24), Body(), 1.0)
    for row in range(4):
        expected = batch_of(batch.rotations[row], batch.translation[row])
        torch.testing.assert_close(batch.orientation[row], expected.orientation[0], atol=1e-4, rtol=0)
        torch.testing.assert_close(batch.acceleration[row], expected.acceleration[0], atol=2e-2, rtol=0)
    low = batch.translation[:, [0, -1], 1] < 0.8
    assert {tuple(ends) for ends in low.tolist()} >= {(False, True), (True, False), (True, True)}
    feet = (
        positions(to_global(batch.rotations), batch.offsets[:, None])[:, :, FEET]
        + batch.translation[:, :, None]
    )
    assert feet[..., 1].amin(2).abs().median() < 0.03


def test_someone_who_walks_is_not_seated():
    batch = standing(96, 4)
    batch.translation = batch.translation + torch.arange(96)[:, None] * torch.tensor([0, 0, 0.02])
    assert with_sitting(batch, Body(), 1.0) is batch


def test_layouts_are_never_empty_and_favour_the_entrys_own():
    torch.manual_seed(0)
    kept = random_layouts(torch.ones(2000, 8, 15), SENSORS)
    own = (kept[:, 0] == torch.tensor([name in SENSORS for name in ALL_SENSORS])).all(1)
    assert kept.sum(2).min() == 1 and kept.sum(2).max() == 15 and 0.35 < own.float().mean() < 0.45
    assert (
        0.1 < 1 - kept[:, 0, PELVIS].mean() < 0.3
        and 0.03 < (kept.diff(dim=1) != 0).any(2).any(1).float().mean() < 0.12
    )


@pytest.mark.parametrize(("rate", "kept"), [(0.001, True), (0.1, False)])
def test_the_height_stays_while_the_legs_are_still(rate, kept):
    torch.manual_seed(0)
    samples = Samples(torch.ones(1, 450, 15), None, None, torch.full((1, 450, 15, 4, 3), rate))
    samples.vectors[:, :, ALL_SENSORS.index("left_forearm")] = 1
    heights, _ = HeightFilter(10)(
        torch.randn(1, 450, 10), samples, torch.zeros(1, 450, 1), torch.tensor([[-2.5, 3.0]])
    )
    assert (heights[0, -1, 0] == -2.5) == kept


@pytest.mark.parametrize(
    ("speed", "start", "rises"), [(0.3, -2.5, False), (2.0, -2.5, True), (0.3, -0.4, True)]
)
def test_a_seated_pelvis_rises_only_when_it_moves(speed, start, rises):
    height = HeightFilter(10).eval()
    height.head = torch.nn.Identity()  # it is told: no change, but the person stands
    samples = Samples(torch.ones(1, 30, 15), None, None, torch.ones(1, 30, 15, 4, 3))
    heights, _ = height(
        torch.zeros(1, 30, 4), samples, torch.full((1, 30, 1), speed), torch.tensor([[start, 1.0]])
    )
    assert heights[0, -1, 0] > -0.2 if rises else heights[0, -1, 0] < -2.2


def path_of(step, logits, joints=None):
    joints = REST.expand(1, len(step), 24, 3) if joints is None else joints
    moving = torch.arange(len(step))[None, :, None] > 0
    return integrate_path(
        joints, step[None] / _GAIN, logits.float()[None], moving, torch.zeros(1, PATH_STATE)
    )[0][0]


def test_a_standing_foot_carries_the_body_and_a_velocity_does_in_flight():
    joints = REST.repeat(1, 61, 1, 1)
    joints[0, :, FEET[0], 2] -= torch.arange(61) / 60
    step = torch.tensor([0, 0, 2 / 60]).repeat(61, 1)
    assert path_of(step, torch.tensor([9, -9, 9, -9]).repeat(61, 1), joints)[-1, 2] == pytest.approx(
        1.3, abs=1e-3
    )
    assert path_of(step, torch.full((61, 4), -9), joints)[-1, 2] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("supported", "stepping", "peak", "end"), [(-9, -9, 0.3, 0), (9, -9, 0.02, 0), (9, 9, 0.3, 0.3)]
)
def test_a_jump_lands_a_flat_floor_holds_and_a_step_raises(supported, stepping, peak, end):
    step, logits = torch.zeros(90, 3), torch.tensor([-9, -9, 9, stepping]).repeat(90, 1)
    step[1:31, 1], logits[:31, 2] = 0.01, supported
    height = path_of(step, logits)[:, 1]
    assert (height.max() - height[0], height[-1] - height[0]) == pytest.approx((peak, end), abs=0.01)


def test_real_knees_take_a_share_of_the_twist():
    world = torch.eye(3).repeat(1, 1, 24, 1, 1)
    world[:, :, 1:3] = about("y", torch.tensor(0.4))
    thighs = with_twisting_knees(world, torch.tensor([[[1.0, 0.0]]]))[0, 0, 1:3]
    torch.testing.assert_close(thighs, about("y", torch.tensor([0.18, 0.4])))


def test_slow_and_deep_windows_are_drawn_as_asked():
    def windows(**augment):
        sampler = (
            zoo.create_datamodule(subjects=6, takes=4, seconds=4, augment=augment).adapt_to(model).sampler
        )
        return sampler.sample((0,), 400, 8)

    def deep(batch):
        return (batch.orientation[:, -1, 8:10, 1, 1] < 0.7).all(1).float().mean().item()

    model = zoo.create_model("anypose", "smoke")
    plain, slow, deeper = (windows(speed=1, slow=slow, deep=deep) for slow, deep in ((1, 1), (4, 1), (1, 4)))
    share = deep(plain)
    assert share > 0.01 and deep(deeper) == pytest.approx(4 * share / (1 + 3 * share), rel=0.4)
    speeds = [batch.translation.diff(dim=1).norm(dim=2).mean() for batch in (plain, slow)]
    assert speeds[1] / speeds[0] == pytest.approx((1 + 0.75 / math.log(4)) / 2, rel=0.1)
