"""AdaDeepFuse (FusePose, Section III-C): an MLP decides how far to believe the cameras and the IMUs."""

import math
from typing import Any

import roma
import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, smooth_l1_loss

from zoo.body.bones import BONES, bones_of, forward_kinematics, inverse_kinematics, sensor_bones
from zoo.config import call
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.errors import check_number
from zoo.models.algtri import Detections, pose_loss, pose_of
from zoo.models.naivefuse import Fusion
from zoo.nn.vision.fusion import aim, naive_fuse
from zoo.nn.vision.triangulation import Sight

_UNIT = 0.05  # metres: the size of a typical disagreement


class AdaDeepFuse(Fusion):
    """The AdaFuse module corrects the cameras' pose; IK and FK then make the result a rigid skeleton.

    Its correction of each joint is a weighted sum of what is wrong with the bones (their lengths, and their
    differences from the IMUs'), plus a free shift. The MLP gives the weights and the shift.
    """

    def __init__(self, hidden: int = 512, layers: int = 2, alpha: float = 0.01, **settings: Any) -> None:
        call(super().__init__, settings, "model")
        check_number("model.hidden", hidden, 1, 8192, whole=True)
        check_number("model.layers", layers, 1, 16, whole=True)
        check_number("model.alpha", alpha, 0)
        self.alpha, joints, sensors = alpha, len(BONES), len(self.needs.sensors)
        self.adafuse, width = nn.Sequential(), 4 * (joints - 1) + 7 * joints + 8 * sensors
        for _ in range(layers):
            self.adafuse.extend(nn.Sequential(nn.Linear(width, hidden), nn.LayerNorm(hidden), nn.SiLU()))
            width = hidden
        last = nn.Linear(hidden, joints * (joints + sensors + 3))
        nn.init.normal_(last.weight, std=1e-3)  # it starts near the cameras' pose
        nn.init.zeros_(last.bias)
        self.adafuse.append(last)

    def fuse(self, sight: Sight, detections: Detections, batch: Batch) -> Pose:
        limbs, worn = self.feel(sight, batch), sensor_bones(self.needs.sensors)
        joints = naive_fuse(sight, limbs, math.pi)  # IMUs stand in only for the joints that were lost
        vision, seen = inverse_kinematics(joints), bones_of(joints)
        body = vision[..., 0, :, :]  # all is said in its frame, so the world's axes do not matter
        stretch = seen - normalize(seen, dim=-1) * sight.lengths.unsqueeze(-1)
        faults = torch.cat([stretch, (seen - limbs.bones(sight.lengths))[:, :, worn]], dim=2) @ body
        features = [
            _quaternions(vision[:, :, 1:]),  # Q^vis
            _quaternions(body.mT.unsqueeze(2) @ limbs.rotations[:, :, worn]),  # Q^imu
            torch.asinh(faults / _UNIT),
            torch.log1p(faults.norm(dim=-1) / (_UNIT / 2)),
            _evidence(joints, detections, batch),
        ]
        output = self.adafuse(torch.cat([part.flatten(2) for part in features], dim=-1))
        weights, shift = output.unflatten(-1, (len(BONES), -1)).split([faults.shape[2], 3], dim=-1)
        joints = joints + (weights @ faults / 4 + shift * _UNIT / 4) @ body.mT
        rotations = inverse_kinematics(aim(joints, sight.lengths))  # Q^ADF
        return pose_of(forward_kinematics(rotations, joints[..., 0, :], sight.lengths), rotations)

    def supervise(self, sight: Sight, detections: Detections, batch: Batch) -> dict[str, Tensor]:
        """Eq. 8."""
        assert batch.world_joints is not None, "this batch has no truth"
        pose = self.fuse(sight, detections, batch)
        fused, true = _quaternions(pose.rotations), _quaternions(inverse_kinematics(batch.world_joints))
        true = true.where((fused * true).sum(-1, keepdim=True) >= 0, -true)  # q and -q are one rotation
        parameters = batch.mean(smooth_l1_loss(fused, true, reduction="none", beta=0.01))
        return {"pose": pose_loss(pose.joints, batch), "parameters": self.alpha * parameters}


def _quaternions(rotations: Tensor) -> Tensor:
    """Unit xyzw quaternions with w >= 0."""
    quaternions = roma.rotmat_to_unitquat(rotations.reshape(-1, 3, 3)).view(*rotations.shape[:-2], 4)
    return quaternions.where(quaternions[..., 3:] >= 0, -quaternions)


def _evidence(joints: Tensor, detections: Detections, batch: Batch) -> Tensor:
    """(B, T, 16, 3): a joint's mean confidence, the top view's share of it, and how far the rays miss it."""
    assert batch.views is not None
    cameras, confidence = batch.views.cameras[:, None], detections.confidence.detach()
    seen = cameras.see(joints.detach().unsqueeze(2))
    miss = (
        (cameras.pixels(seen) - detections.keypoints.detach()) / cameras.focal.unsqueeze(-2) * seen[..., 2:]
    )
    share = normalize(confidence.square(), p=1, dim=2)
    miss = (share * miss.square().sum(-1).nan_to_num().clamp(max=1)).sum(2).sqrt()
    return torch.stack(
        [4 * confidence.mean(2) - 2, 4 * share.amax(2) - 2, 2 * torch.log(miss / _UNIT + 0.1)], dim=-1
    )
