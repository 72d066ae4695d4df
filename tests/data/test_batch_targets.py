"""What a batch and the base class work out for the author of an entry."""

from dataclasses import replace

import pytest
import torch

import zoo
from tests.models.batches import truthful
from zoo.body.rotations import about
from zoo.sensors.imu.calibration import pose_orientations


def test_velocities_and_contacts_of_a_body_that_pivots_on_its_left_foot():
    rotations = zoo.Batch.standing().rotations.repeat(1, 20, 1, 1, 1)
    rotations[0, :, 0] = about("y", 3 * torch.arange(20) / 60)
    _, joints = zoo.Entry().forward_kinematics(rotations)
    left, right = zoo.joint_index("left_foot", "right_foot")
    batch = replace(truthful(1, 20), rotations=rotations, translation=-joints[:, :, left])
    expected = torch.tensor([0, 3 * 0.24]).expand(20, 2)  # the feet are 24 cm apart
    torch.testing.assert_close(
        batch.velocities[0, :, [left, right]].norm(dim=-1), expected, atol=1e-3, rtol=0
    )
    assert batch.contacts[0].tolist() == [[1, 0]] * 20
    for speed, stands in ((0.47, 1), (0.49, 0)):
        lifted = replace(
            batch, translation=batch.translation + torch.arange(20)[:, None] * torch.eye(3)[1] * speed / 60
        )
        assert lifted.contacts[0, :, 0].tolist() == [stands] * 20
        assert lifted.velocities[0, :, :, 1].allclose(torch.tensor(speed), atol=1e-4)
    assert not replace(batch, lengths=(1,)).velocities[:, 0].any()


def test_the_standing_body_is_in_the_calibration_pose_and_still():
    standing = zoo.Batch.standing()
    torch.testing.assert_close(standing.orientation[0, 0], pose_orientations("n", standing.sensors))
    assert (standing.joints[0, 0, zoo.joint_index("left_wrist", "right_wrist"), 1] < 0).all()
    assert not standing.velocities.any() and standing.contacts.all()


def test_root_alignment_finds_the_pelvis_by_name():
    batch, order = truthful(2, 3), [2, 5, 0]
    sensors = tuple(batch.sensors[index] for index in order)
    some = zoo.Batch.of(batch.orientation[:, :, order], batch.acceleration[:, :, order], sensors)
    torch.testing.assert_close(some.root_aligned(30), batch.root_aligned(30)[:, :, order])
    with pytest.raises(zoo.UserError, match="needs a sensor on the pelvis"):
        replace(some, sensors=("head", "left_shin", "sternum")).root_aligned()


def test_a_mean_over_some_sequences_or_frames():
    batch, values = replace(truthful(2, 3), lengths=(3, 2)), torch.arange(6.0).view(2, 3, 1).expand(2, 3, 4)
    assert batch.mean(values, torch.tensor([False, True])) == 3.5
    assert batch.mean(values, values[..., 0] > 1) == 3
    assert batch.mean(values, torch.tensor([False, False])) == 0


def test_a_pose_with_a_root_of_its_own_agrees_with_forward_kinematics():
    entry, batch = zoo.Entry(), truthful(2, 3)
    root = batch.rotations[:, :, 5]
    pose = entry.pose(batch.core, batch, root=root)
    world, joints = entry.forward_kinematics(pose.rotations)
    torch.testing.assert_close(joints, batch.joints @ root.mT)
    torch.testing.assert_close(joints, pose.joints)
    neck, core_neck = zoo.joint_index("neck"), zoo.joint_index("neck", core=True)
    torch.testing.assert_close(world[:, :, neck], root[:, :, None] @ batch.core[:, :, core_neck])
    torch.testing.assert_close(entry.forward_kinematics(pose.rotations, 2 * batch.offsets)[1], 2 * joints)


def test_a_joint_that_is_not_there_is_named():
    with pytest.raises(zoo.UserError, match="core joint=left_wrist is not known"):
        zoo.joint_index("left_wrist", core=True)
