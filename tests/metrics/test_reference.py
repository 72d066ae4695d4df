import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.metrics.reference import bone_errors, mean_scores, standing_pose

OFFSETS = torch.tensor([0.0, -1.0, 0.0]).expand(len(SKELETON), 3)  # every bone hangs straight down


def turn(axis, degrees):
    return about(axis, torch.tensor(float(degrees)).deg2rad())


def thigh_errors(estimated, measured, pelvis=None):
    """Of one frame, in which the whole estimated body has one orientation."""
    estimated, scored = estimated.expand(1, len(SKELETON), 3, 3), torch.ones(1, 1, dtype=torch.bool)
    pelvis = None if pelvis is None else pelvis[None]
    return bone_errors(estimated, measured[None, None], ["left_thigh"], scored, OFFSETS, pelvis)["left_thigh"]


@pytest.mark.parametrize(
    ("estimated", "measured", "angle", "inclination", "direction", "elevation"),
    [
        (turn("x", 0), turn("x", 30), 30, 30, 30, 30),
        (turn("x", 0), turn("y", 30), 30, 0, 0, 0),  # a twist, while standing
        (turn("x", -20), turn("x", 20), 40, 40, 40, 0),  # backwards for forwards
        (turn("x", -90), turn("x", -90) @ turn("y", 30), 30, 30, 0, 0),  # a twist, while seated
        (turn("x", -90), turn("y", 30) @ turn("x", -90), 30, 0, 30, 0),  # a wrong heading
    ],
)
def test_known_errors(estimated, measured, angle, inclination, direction, elevation):
    expected = {"sip_deg": angle, "angle_deg": angle, "inclination_deg": inclination}
    expected |= {"limb_direction_deg": direction, "limb_elevation_deg": elevation}
    assert thigh_errors(estimated, measured) == pytest.approx(expected, abs=1e-3)


@given(st.floats(-180, 180), st.floats(-180, 180), st.floats(0, 170))
def test_in_the_pelvis_frame_headings_do_not_matter(own, true, bend):
    errors = thigh_errors(turn("y", own), turn("y", true) @ turn("x", bend), pelvis=turn("y", true))
    assert errors == pytest.approx(dict.fromkeys(errors, bend), abs=0.01)


def test_a_mean_is_over_the_parts_that_have_the_metric():
    parts = [{"sip_deg": 10, "angle_deg": 10}, {"angle_deg": 30}]
    assert mean_scores(parts) == {"sip_deg": 10, "angle_deg": 20}


def test_the_arms_of_the_baseline_hang():
    for joint in SKELETON.index("left_elbow", "right_wrist"):
        bone = standing_pose()[joint] @ torch.tensor(SKELETON.offsets[joint])
        assert bone[1] < -0.98 * bone.norm()
