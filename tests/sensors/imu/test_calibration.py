import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from tests.formats.imu_writers import truth, wear
from zoo.errors import UserError
from zoo.sensors.imu.calibration import Calibration
from zoo.sensors.layout import SENSORS

WORN = wear()
QUATERNIONS = np.stack([raw.wxyz for raw in WORN.values()], 1)
SPECIFIC_FORCE = np.stack([raw.specific_force for raw in WORN.values()], 1)
BONES = np.stack([truth(name, WORN[name].time)[0].as_matrix() for name in SENSORS], 1)
FREE = np.stack([truth(name, WORN[name].time)[1] for name in SENSORS], 1)


def test_one_frame_of_lists_gives_what_many_frames_give():
    calibration = Calibration(QUATERNIONS[:60], SPECIFIC_FORCE[:60])
    orientation, acceleration = calibration(QUATERNIONS, SPECIFIC_FORCE)
    np.testing.assert_allclose(orientation, BONES, atol=1e-5)
    np.testing.assert_allclose(acceleration, FREE, atol=1e-4)
    one = calibration((-QUATERNIONS[200]).tolist(), SPECIFIC_FORCE[200].tolist())
    torch.testing.assert_close(one, (orientation[200], acceleration[200]))


def test_in_the_n_pose_the_hands_hang_and_the_feet_stay_level():
    sensors = ["left_hand", "right_hand", "left_foot", "sternum"]
    still = torch.eye(3).expand(20, 4, 3, 3), torch.zeros(20, 4, 3)
    calibration = Calibration(*still, up="y", gravity="removed", facing="z", sensors=sensors)
    left, right, *others = calibration(*still)[0][0]
    np.testing.assert_allclose([left[:, 0], -right[:, 0]], [[0, -1, 0]] * 2, atol=1e-5)
    np.testing.assert_allclose(others, [np.eye(3)] * 2, atol=1e-5)


def test_in_the_n_pose_the_forearms_point_down():
    orientation, _ = Calibration(QUATERNIONS[:60], SPECIFIC_FORCE[:60])(QUATERNIONS[0], SPECIFIC_FORCE[0])
    np.testing.assert_allclose([orientation[0, :, 0], -orientation[1, :, 0]], [[0, -1, 0]] * 2, atol=1e-5)


@given(seed=st.integers(0, 10**6), up=st.sampled_from(["x", "y", "z", "-z"]))
def test_neither_the_mounting_nor_the_world_matters(seed, up):
    mounts = Rotation.from_rotvec(np.random.default_rng(seed).normal(size=(6, 3))).as_matrix()
    axis = np.eye(3)["xyz".index(up[-1])] * (-1 if "-" in up else 1)
    ahead = np.roll(np.abs(axis), 1)
    world = np.stack([np.cross(axis, ahead), axis, ahead], axis=1)
    orientation, specific_force = world @ BONES @ mounts, FREE @ world.T + 9.81 * axis
    calibration = Calibration(
        orientation[:60], specific_force[:60], up=up, frame="world", facing="xyz"[ahead.argmax()]
    )
    orientation, acceleration = calibration(orientation, specific_force)
    np.testing.assert_allclose(orientation, BONES, atol=1e-5)
    np.testing.assert_allclose(acceleration, FREE, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((QUATERNIONS, SPECIFIC_FORCE), {}, "moves during calibration"),
        ((QUATERNIONS[:3], SPECIFIC_FORCE[:3]), {}, "at least 10"),
        ((QUATERNIONS[:60, :5], SPECIFIC_FORCE[:60, :5]), {}, "must have the shapes"),
        ((QUATERNIONS[:60], SPECIFIC_FORCE[:60] / 9.81), {}, "That is g"),
        ((QUATERNIONS[:60], SPECIFIC_FORCE[:60] * 0), {}, "gravity is removed"),
        ((QUATERNIONS[:60], SPECIFIC_FORCE[:60]), {"gravity": "removed"}, "gravity is left in"),
        ((np.roll(QUATERNIONS[:60], -1, -1), SPECIFIC_FORCE[:60]), {}, "quaternions' order"),
        ((QUATERNIONS[:60] * 0, SPECIFIC_FORCE[:60]), {}, "not a rotation"),
        ((QUATERNIONS[:60], SPECIFIC_FORCE[:60] * np.nan), {}, "not finite"),
        ((QUATERNIONS[:60], SPECIFIC_FORCE[:60]), {"facing": "z"}, "nearly vertical"),
        ((QUATERNIONS[:60], SPECIFIC_FORCE[:60]), {"pose": "a"}, "pose=a is not known"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(UserError, match=message):
        Calibration(*arguments, **options)


def test_a_silent_sensor_stays_silent_and_spoils_nothing():
    quaternions = QUATERNIONS.copy()
    quaternions[20:30, 1], quaternions[200, 2, 0] = np.nan, np.nan
    orientation, acceleration = Calibration(quaternions[:60], SPECIFIC_FORCE[:60])(
        quaternions, SPECIFIC_FORCE
    )
    silent = np.isnan(quaternions).any(-1)
    assert orientation[silent].isnan().all() and acceleration[silent].isnan().all()
    np.testing.assert_allclose(orientation[~silent], BONES[~silent], atol=1e-5)


def test_without_a_pelvis_the_facing_must_be_given():
    (raw,) = wear(sensors=["head"], askew=False).values()
    readings = raw.wxyz[:, None], raw.specific_force[:, None]
    still = [part[:60] for part in readings]
    with pytest.raises(UserError, match=r"Without a pelvis.*\{'head': 'z'\}"):
        Calibration(*still, sensors=["head"])
    orientation, _ = Calibration(*still, sensors=["head"], facing={"head": "-z"})(*readings)
    np.testing.assert_allclose(orientation[:, 0], BONES[:, 4], atol=1e-5)
