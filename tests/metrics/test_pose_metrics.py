import math

import numpy as np
import pytest
import roma
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from zoo import Batch, Pose
from zoo.body.body import Body
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.metrics.pose import BatchMetrics
from zoo.metrics.travel import drift

BODY = Body()
CORE = [1, 2, 3, 4, 5, 6, 9, 12, 13, 14, 15, 16, 17, 18, 19]


def score(estimate, truth, lengths, protocol="standard", paths=(None, None)):
    batch = Batch(
        orientation=torch.zeros(*truth.shape[:2], 6, 3, 3),
        acceleration=torch.zeros(*truth.shape[:2], 6, 3),
        lengths=tuple(lengths),
        rotations=truth,
        translation=paths[1],
        has_translation=torch.ones(len(truth), dtype=torch.bool),
        offsets=BODY.offsets.expand(len(truth), -1, -1),
    )
    joints = positions(to_global(estimate), BODY.offsets) + (0 if paths[0] is None else paths[0][:, :, None])
    metrics = BatchMetrics(BODY, protocol)
    metrics.update(Pose(rotations=estimate, joints=joints, translation=paths[0]), batch)
    return metrics.compute()


def by_hand(local):
    """Global rotations, joints and vertices of one sequence, with scipy and plain loops."""
    orientations, xyz = [Rotation.identity(len(local))], [np.zeros((len(local), 3))]
    for joint in range(1, 24):
        parent = SKELETON.parents[joint]
        xyz.append(xyz[parent] + orientations[parent].apply(SKELETON.offsets[joint]))
        orientations.append(
            orientations[parent] * Rotation.from_matrix(local[:, joint])
            if joint in CORE
            else orientations[parent]
        )
    rest, points, weights = SKELETON.rest_positions().numpy(), BODY.template.numpy(), BODY.weights.numpy()
    vertices = sum(
        weights[:, j, None] * ((points - rest[j]) @ orientations[j].inv().as_matrix() + xyz[j][:, None])
        for j in range(24)
    )
    return orientations, np.stack(xyz, 1), vertices


def limbs(xyz):
    bones = xyz[:, [4, 5, 18, 19]] - xyz[:, [1, 2, 16, 17]]
    return bones / np.linalg.norm(bones, axis=-1, keepdims=True)


@settings(max_examples=6)
@given(
    st.integers(0, 1000),
    st.lists(st.integers(5, 9), min_size=1, max_size=3),
    st.sampled_from(["standard", "core15"]),
)
def test_every_metric_equals_an_independent_computation(seed, lengths, protocol):
    torch.manual_seed(seed)
    estimate, truth = roma.random_rotmat((2, len(lengths), 10, 24))
    joints, errors = (CORE if protocol == "core15" else list(range(24))), []
    for row, length in enumerate(lengths):
        (orientations, xyz, mesh), (true_orientations, true_xyz, true_mesh) = (
            by_hand(x[row, :length].numpy()) for x in (estimate, truth)
        )
        angles = np.degrees(
            [(a.inv() * b).magnitude() for a, b in zip(orientations, true_orientations, strict=True)]
        ).T
        jerk, true_jerk = (
            (p[3:] - 3 * p[2:-1] + 3 * p[1:-2] - p[:-3]) * 60**3 / 1000 for p in (xyz, true_xyz)
        )
        errors.append({
            "sip_deg": angles[:, [1, 2, 16, 17]],
            "limb_direction_deg": np.degrees(np.arccos((limbs(xyz) * limbs(true_xyz)).sum(-1))),
            "angle_deg": angles[:, joints],
            "position_cm": 100 * np.linalg.norm(xyz - true_xyz, axis=-1)[:, joints],
            "mesh_cm": 100 * np.linalg.norm(mesh - true_mesh, axis=-1),
            "jerk_error_km_s3": np.linalg.norm(jerk - true_jerk, axis=-1)[:, joints],
            "jitter_km_s3": np.linalg.norm(jerk, axis=-1)[:, joints],
        })  # fmt: skip
    found = score(estimate, truth, lengths, protocol)
    assert [key for key in found if "/" not in key] == list(errors[0])
    for key in errors[0]:
        groups = (
            [e[key] for e in errors] if protocol == "standard" else [np.concatenate([e[key] for e in errors])]
        )
        assert found[key] == pytest.approx(np.mean([group.mean() for group in groups]), rel=1e-4)
        assert found[f"spread/{key}"] == pytest.approx(
            np.mean([g.std(0, ddof=1).mean() for g in groups]), rel=1e-3
        )
        if key == "angle_deg":
            knee = np.mean([group[:, joints.index(4)].mean() for group in groups])
            assert found["joint/angle_deg/left_knee"] == pytest.approx(knee, rel=1e-4)


def test_one_bent_hip_and_how_sequences_are_weighed():
    truth = torch.eye(3).repeat(2, 30, 24, 1, 1)
    estimate = truth.clone()
    estimate[0, :, 1] = about("x", torch.tensor(math.radians(24)))
    estimate[:, :, [0, 7, 21]] = about("z", torch.tensor(1.0))  # the pelvis and outer joints do not count
    standard, pooled = (score(estimate, truth, (10, 30), protocol) for protocol in ("standard", "core15"))
    assert (standard["sip_deg"], standard["angle_deg"]) == pytest.approx((24 / 4 / 2, 24 * 4 / 24 / 2))
    assert (pooled["sip_deg"], pooled["angle_deg"]) == pytest.approx((24 / 4 / 4, 24 * 2 / 15 / 4))


def test_a_twist_counts_in_sip_but_not_in_limb_direction():
    truth = torch.eye(3).repeat(1, 5, 24, 1, 1)
    twisted, swung = truth.clone(), truth.clone()
    upper_arm = torch.nn.functional.normalize(BODY.offsets[18], dim=0)
    twisted[:, :, 16] = roma.rotvec_to_rotmat(upper_arm * math.radians(40))
    swung[:, :, 1] = about("z", torch.tensor(math.radians(40)))  # the thigh lies in the plane z = 0
    for estimate, direction in ((twisted, 0), (swung, 10)):
        found = score(estimate, truth, (5,))
        assert (found["sip_deg"], found["limb_direction_deg"]) == pytest.approx((10, direction), abs=1e-3)


def test_sequences_too_short_for_jerk_give_no_jerk():
    pose = torch.eye(3).repeat(1, 3, 24, 1, 1)
    found = score(pose, pose, (3,))
    assert found["sip_deg"] == 0 and "jitter_km_s3" not in found


def test_drift_is_the_error_for_each_metre():
    path = torch.arange(300.0)[:, None] * torch.tensor([0.02, 0.0, 0.0])
    assert drift(0.9 * path + 5, path).tolist() == pytest.approx([0.1] * 50, abs=1e-4)
    assert len(drift(path[:40], path[:40])) == 0


@pytest.mark.parametrize("protocol", ["standard", "core15"])
def test_drift_at_seven_metres_weighs_alike_the_sequences_that_go_that_far(protocol):
    pose = torch.eye(3).repeat(3, 200, 24, 1, 1)
    path = (torch.arange(200.0)[:, None] * torch.tensor([0.06, 0.0, 0.08])).repeat(3, 1, 1)
    estimate = path * torch.tensor([0.9, 1.3, 5.0])[:, None, None]
    found = score(pose, pose, (200, 80, 69), protocol, (estimate, path))
    assert found["drift_7m_percent"] == pytest.approx((10 + 30) / 2, rel=1e-4)
    short = score(pose, pose, (69, 69, 69), protocol, (estimate, path))
    assert "drift_cm_per_m" in short and "drift_7m_percent" not in short


def test_errors_that_cancel_within_seven_metres_are_no_drift_there():
    pose, path = torch.eye(3).repeat(1, 900, 24, 1, 1), torch.zeros(1, 900, 3)
    path[..., 2] = torch.arange(900) / 64
    sway = 0.2 * torch.sin(path[..., 2:] * math.tau / 3.5) * torch.tensor([1.0, 0.0, 0.0])
    found = score(pose, pose, (900,), paths=(path + sway, path))
    assert found["drift_7m_percent"] < 0.01 and found["drift_cm_per_m"] > 15


def test_feet_slide_when_a_standing_body_is_moved():
    pose, still = torch.eye(3).repeat(1, 20, 24, 1, 1), torch.zeros(1, 20, 3)
    moved = torch.arange(20.0)[None, :, None] * torch.tensor([0.0, 0.0, 0.005])
    assert score(pose, pose, (20,), paths=(moved, still))["foot_slide_cm_s"] == pytest.approx(30, rel=1e-3)
    assert "foot_slide_cm_s" not in score(pose, pose, (20,), paths=(still, 10 * moved))  # no foot stands
