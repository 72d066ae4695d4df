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
from zoo.metrics.pose import PoseMetrics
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
    metrics = PoseMetrics(BODY, protocol)
    metrics.update(Pose(rotations=estimate, joints=joints, translation=paths[0]), batch)
    return metrics.compute()


def by_hand(local):
    """Global rotations, joints and vertices of one sequence, with scipy and plain loops."""
    turns, places = [Rotation.identity(len(local))], [np.zeros((len(local), 3))]
    for joint in range(1, 24):
        parent = SKELETON.parents[joint]
        places.append(places[parent] + turns[parent].apply(SKELETON.offsets[joint]))
        turns.append(
            turns[parent] * Rotation.from_matrix(local[:, joint]) if joint in CORE else turns[parent]
        )
    rest, points, weights = SKELETON.rest_positions().numpy(), BODY.template.numpy(), BODY.weights.numpy()
    vertices = sum(
        weights[:, j, None] * ((points - rest[j]) @ turns[j].inv().as_matrix() + places[j][:, None])
        for j in range(24)
    )
    return turns, np.stack(places, 1), vertices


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
        (turns, places, mesh), (true_turns, true_places, true_mesh) = (
            by_hand(x[row, :length].numpy()) for x in (estimate, truth)
        )
        angles = np.degrees([(a.inv() * b).magnitude() for a, b in zip(turns, true_turns, strict=True)]).T
        jerk, true_jerk = (
            (p[3:] - 3 * p[2:-1] + 3 * p[1:-2] - p[:-3]) * 60**3 / 1000 for p in (places, true_places)
        )
        errors.append({
            "sip_deg": angles[:, [1, 2, 16, 17]],
            "angle_deg": angles[:, joints],
            "position_cm": 100 * np.linalg.norm(places - true_places, axis=-1)[:, joints],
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


def test_sequences_too_short_for_jerk_give_no_jerk():
    pose = torch.eye(3).repeat(1, 3, 24, 1, 1)
    found = score(pose, pose, (3,))
    assert found["sip_deg"] == 0 and "jitter_km_s3" not in found


def test_drift_is_the_error_for_each_metre():
    path = torch.arange(300.0)[:, None] * torch.tensor([0.02, 0.0, 0.0])
    assert drift(0.9 * path + 5, path).tolist() == pytest.approx([0.1] * 50, abs=1e-4)
    assert len(drift(path[:40], path[:40])) == 0


def test_feet_slide_when_a_standing_body_is_moved():
    pose, still = torch.eye(3).repeat(1, 20, 24, 1, 1), torch.zeros(1, 20, 3)
    moved = torch.arange(20.0)[None, :, None] * torch.tensor([0.0, 0.0, 0.005])
    assert score(pose, pose, (20,), paths=(moved, still))["foot_slide_cm_s"] == pytest.approx(30, rel=1e-3)
    assert "foot_slide_cm_s" not in score(pose, pose, (20,), paths=(still, 10 * moved))  # no foot stands
