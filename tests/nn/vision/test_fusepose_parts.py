import math

import pytest
import roma
import torch

from tests.data.camera_writers import motion, seeded
from zoo.body.bones import LIMB_SENSORS, bones_of, sensor_bones
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.errors import UserError
from zoo.metrics.joints import JointMetrics
from zoo.models.kinefuse import KineFuse
from zoo.models.naivefuse import NaiveFuse
from zoo.nn.vision.alignment import ImuPose, remove_tilt
from zoo.nn.vision.heatmaps import cross_entropy, soft_argmax
from zoo.nn.vision.resnet import ResNet
from zoo.nn.vision.triangulation import VisionPose, estimate_lengths, fill_gaps
from zoo.sensors.layout import ALL_SENSORS

SHOULDER, ELBOW, WRIST = 10, 11, 12


def exact(frames=1):
    clip, joints = motion(frames)
    orientation = clip.sensor_orientation[None, :, [ALL_SENSORS.index(name) for name in LIMB_SENSORS]]
    vision = VisionPose(
        joints[None], torch.ones(1, frames, 16, dtype=torch.bool), bones_of(joints).norm(dim=-1)[None]
    )
    return vision, ImuPose.of(orientation, sensor_bones(LIMB_SENSORS))


def moved(vision, joint, by):
    joints = vision.joints.clone()
    joints[:, :, joint] += torch.as_tensor(by)
    return vision._replace(joints=joints)


def naive(vision, imu, threshold):
    return NaiveFuse().fuse(vision, imu, threshold).joints


def kine(vision, imu, threshold, adaptive):
    return KineFuse(adaptive).fuse(vision, imu, threshold).joints


@pytest.mark.parametrize("fuse", [naive, lambda *x: kine(*x, False), lambda *x: kine(*x, True)])
def test_exact_inputs_stay_exact_at_any_threshold(fuse):
    vision, imu = exact(20)
    for threshold in (0.0, math.pi):
        assert (fuse(vision, imu, threshold) - vision.joints).norm(dim=-1).max() < 1e-5


def test_the_threshold_is_the_angle_between_the_two_bones_in_radians():
    vision, imu = exact()
    forearm = bones_of(vision.joints)[0, 0, WRIST]
    across = torch.nn.functional.normalize(torch.linalg.cross(forearm, torch.ones(3)), dim=0)
    wrong = moved(vision, WRIST, across * forearm.norm() * math.tan(0.3))
    assert torch.allclose(naive(wrong, imu, 0.29), vision.joints, atol=1e-5)
    assert torch.allclose(naive(wrong, imu, 0.31), wrong.joints, atol=1e-5)
    assert torch.allclose(kine(wrong, imu, 0.29, False), vision.joints, atol=1e-5)
    lost = wrong._replace(found=wrong.found & (torch.arange(16) != WRIST))
    assert torch.allclose(kine(lost, imu, math.pi, True), vision.joints, atol=1e-3)


def test_adaptive_ik_corrects_a_shoulder_from_the_arm_below_it():
    vision, imu = exact()
    wrong = moved(vision, SHOULDER, [0, 0.06, 0])
    printed, adaptive = (
        (kine(wrong, imu, 0.0, flag) - vision.joints).norm(dim=-1)[0, 0] for flag in (False, True)
    )
    assert printed[WRIST] > 0.04 and adaptive[WRIST] < 0.025


def test_calibration_finds_a_sensors_tilt_through_noise_but_not_from_one_frame():
    def error(frames):
        vision, imu = exact(frames)
        tilted = imu._replace(rotations=imu.rotations @ roma.rotvec_to_rotmat(torch.tensor([0.1, 0.1, 0.1])))
        noisy = vision._replace(
            joints=vision.joints + 0.02 * torch.randn(vision.joints.shape, generator=seeded())
        )
        before, after = (
            own.bones(vision.lengths) - imu.bones(vision.lengths)
            for own in (tilted, remove_tilt(tilted, noisy))
        )
        return (after[:, :, imu.has_sensor].norm() / before[:, :, imu.has_sensor].norm()).item()

    assert error(240) < 0.2 and error(1) > 0.9


def test_lengths_are_estimated_past_gross_errors_and_gaps():
    vision, _ = exact(60)
    joints, found = vision.joints * 1.1, vision.found.clone()
    joints[:, :10, WRIST] += 1
    joints[:, 20:, ELBOW + 3], found[:, 20:, ELBOW + 3] = 0, False
    limbs = sensor_bones(LIMB_SENSORS)
    assert torch.allclose(
        estimate_lengths(joints, found)[0, limbs], 1.1 * vision.lengths[0, 0, limbs], atol=1e-5
    )


def test_gaps_are_bridged_and_a_lost_joint_travels_with_its_parent():
    vision, _ = exact()
    truth = vision.joints + torch.arange(9.0)[:, None, None] * 0.1
    found = torch.ones(1, 9, 16, dtype=torch.bool)
    found[:, 3:5], found[:, 6:, WRIST], found[:, :2, ELBOW] = False, False, False
    assert torch.allclose(fill_gaps(truth * found[..., None], found, vision.lengths), truth, atol=1e-5)
    nothing = fill_gaps(0 * truth, found & False, vision.lengths)
    assert torch.allclose(bones_of(nothing).norm(dim=-1), vision.lengths, atol=1e-5)


def test_metrics_have_known_values_and_ignore_padding():
    truth = exact(4)[0].joints.repeat(2, 1, 1, 1)
    joints = truth.clone()
    joints[0, :, WRIST, 0] += 0.16
    joints[1, 1:] += 5
    batch = Batch(orientation=truth, acceleration=truth, lengths=(4, 1), world_joints=truth)
    metrics = JointMetrics()
    metrics.update(Pose(rotations=truth, joints=joints), batch)
    scores = metrics.compute()
    expected = {
        "mpjpe_mm": 5,
        "mpjpe_pooled_mm": 8,
        "mpjpe_imu_related_mm": 10,
        "mpjpe_others_mm": 0,
        "joint/mpjpe_mm/left_wrist": 80,
    }
    assert {key: scores[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    metrics, joints = JointMetrics(), truth[:1, :1] * torch.tensor([0.99, 1, 1.01])[:, None, None]
    metrics.update(
        Pose(rotations=joints, joints=joints),
        Batch(orientation=joints, acceleration=joints, lengths=(3,), world_joints=joints),
    )
    assert metrics.compute()["bone_spread_mm"] == pytest.approx(
        10 * exact()[0].lengths[0, 0, 1:].mean().item(), rel=1e-3
    )


@pytest.mark.parametrize(("depth", "published"), [(18, 11_689_512), (50, 25_557_032), (152, 60_192_808)])
def test_resnets_have_the_published_sizes(depth, published):
    with torch.device("meta"):
        network = ResNet(depth)
    assert (
        sum(parameter.numel() for parameter in network.parameters()) + 1000 * (network.outputs + 1)
        == published
    )
    assert {
        "conv1.weight",
        "bn1.running_var",
        "layer4.1.bn2.bias",
        "layer2.0.downsample.1.weight",
    } < network.state_dict().keys()


def test_imagenet_files_load_or_are_refused(tmp_path):
    source, path, images = ResNet(18, 4).eval(), tmp_path / "resnet.pth", torch.rand(1, 3, 32, 32)
    old = {key: value for key, value in source.state_dict().items() if "tracked" not in key}
    torch.save({**old, "fc.weight": torch.zeros(1000, 32)}, path)
    network = ResNet(18, 4, stages=2).eval()
    network.load_imagenet(path)
    assert torch.equal(network(images), torch.nn.Sequential(*list(source)[:6])(images))
    for depth in (10, 34):
        with pytest.raises(UserError, match=f"does not hold a ResNet-{depth}"):
            ResNet(depth, 4).load_imagenet(path)
    torch.save(source, path)
    with pytest.raises(UserError, match="plain PyTorch weights"):
        network.load_imagenet(path)


def test_the_best_heatmap_has_its_soft_argmax_at_the_target():
    target, logits = torch.tensor([0.3, 0.55]), torch.zeros(32, requires_grad=True)
    cross_entropy(logits.view(4, 8), target).backward()
    assert torch.allclose(soft_argmax((-logits.grad).view(4, 8).log()), target)
