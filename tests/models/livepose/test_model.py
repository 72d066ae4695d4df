import roma
import torch

import zoo
from zoo.body.body import site_joints
from zoo.body.kinematics import to_global
from zoo.data.augment import mirrored
from zoo.data.batch import Batch
from zoo.models.livepose.augment import augment_batch
from zoo.sensors.layout import SENSORS


def test_a_mirror_image_gets_the_mirrored_pose_and_path():
    torch.manual_seed(0)
    model = zoo.create_model("livepose", "smoke").eval()
    batch = Batch.of(roma.rotvec_to_rotmat(torch.randn(1, 20, 6, 3).cumsum(1) / 20), torch.randn(1, 20, 6, 3))
    pose, other = model(batch), model(mirrored(batch, SENSORS))
    batch.rotations, batch.translation = pose.rotations, pose.translation
    expected = mirrored(batch, SENSORS)
    torch.testing.assert_close(other.rotations, expected.rotations, atol=1e-4, rtol=0)
    torch.testing.assert_close(other.translation, expected.translation, atol=1e-4, rtol=0)


def test_varied_sensors_still_read_their_bones():
    torch.manual_seed(0)
    local = roma.random_rotmat((400, 2, 24))
    batch = Batch.of(to_global(local)[:, :, site_joints(SENSORS)], torch.randn(400, 2, 6, 3))
    batch.rotations = local
    other, shown = augment_batch(batch, SENSORS, torch.randn(2, 24, 3) / 4, amount=0.0, calibrated_share=0.5)
    bones = to_global(other.rotations)[:, :, site_joints(SENSORS)]
    torch.testing.assert_close(other.orientation, bones, atol=1e-5, rtol=0)
    changed, flagged = (other.orientation - batch.orientation).abs().amax((1, 2, 3, 4)) > 0.01, shown.any(1)
    assert changed[flagged].all() and 0.4 < changed.float().mean() < 0.6
    assert 0.8 < flagged.sum() / changed.sum() < 1
