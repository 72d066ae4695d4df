"""Retargeting a source skeleton's motion to ours."""

from collections.abc import Mapping

import torch
from torch import Tensor

from zoo.body.kinematics import to_local
from zoo.body.rotations import turn_onto
from zoo.body.skeleton import SKELETON

LIMBS = {
    f"{side}_{joint}": f"{side}_{child}"
    for side in ("left", "right")
    for joint, child in (("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"), ("elbow", "wrist"))
}
"""Thighs, shins, upper arms and forearms, by the joints at their two ends."""


def retarget(world: Tensor, limb_directions: Mapping[str, Tensor]) -> Tensor:
    """Local rotations (T, 24, 3, 3) whose limbs point exactly as the source's do.

    ``world`` holds, for each of our joints, the global rotation of the matching source bone, measured from
    an upright rest pose that faces +z. ``limb_directions`` gives each of ``LIMBS`` in that rest pose.
    Hands and feet take their limb's correction. The trunk needs none: upright is the identity in both.
    """
    corrections: list[Tensor] = []
    for name, parent in zip(SKELETON.names, SKELETON.parents, strict=True):
        if name in LIMBS:
            ours = world.new_tensor(SKELETON.offsets[SKELETON.names.index(LIMBS[name])])
            corrections.append(turn_onto(ours, limb_directions[name].to(world)))
        else:
            corrections.append(corrections[parent] if parent >= 0 else torch.eye(3).to(world))
    return to_local(world @ torch.stack(corrections))


def pelvis_path(between_hips: Tensor, pelvis: Tensor) -> Tensor:
    """The pelvis's path (T, 3) that puts the midpoint of our hips on the source's. Rigs' roots differ."""
    hips = pelvis.new_tensor(SKELETON.offsets)[SKELETON.index("left_hip", "right_hip")].mean(0)
    return between_hips - pelvis @ hips
