import pytest
import roma
import torch

from zoo.body.rotations import about
from zoo.models.livepose.calibration_pose import CalibrationDetector
from zoo.sensors.imu.calibration import pose_orientations
from zoo.sensors.layout import SENSORS


@pytest.mark.parametrize(
    ("poses", "knee", "frames", "found"),
    [("n", 0.05, 30, 0), ("t", 0.05, 30, 1), ("tn", 0.0, 30, 0), ("n", 0.3, 30, None), ("t", 0.0, 6, None)],
)
def test_a_calibration_pose_counts_only_when_exact_and_held(poses, knee, frames, found):
    torch.manual_seed(0)
    detector, offsets = CalibrationDetector(), torch.randn(2, 24, 3) / 4
    detector.fit(offsets)
    limbs = torch.cat([pose_orientations(pose, SENSORS).expand(frames, -1, -1, -1) for pose in poses])
    limbs[:, 2] = about("x", torch.tensor(knee))
    limbs = torch.cat([limbs, roma.random_rotmat((5, 6))])  # it is remembered once the subject moves
    found_offsets, calibrated, _ = detector(limbs[None], torch.zeros(1, 2))
    assert calibrated[0, [0, -1]].tolist() == [0, found is not None]
    expected = roma.rotvec_to_rotmat(torch.zeros(24, 3) if found is None else offsets[found])
    torch.testing.assert_close(found_offsets[0, -1], expected)
