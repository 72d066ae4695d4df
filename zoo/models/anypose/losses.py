"""AnyPose's losses. Each network learns alone, so that their errors differ."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from zoo.body.body import site_joints
from zoo.body.skeleton import SKELETON
from zoo.models.anypose.examples import Examples
from zoo.models.anypose.features import PELVIS
from zoo.models.anypose.network import BONES, Estimate, Estimates
from zoo.sensors.layout import ALL_SENSORS

_JOINTS = SKELETON.index(*BONES)


class Losses(nn.Module):
    carries: Tensor
    levers: Tensor
    emphasis: Tensor

    def __init__(self) -> None:
        super().__init__()
        constants = {
            "carries": (torch.tensor(site_joints(ALL_SENSORS))[:, None] == torch.tensor(_JOINTS)).float(),
            "levers": _levers(),
            "emphasis": torch.tensor([1.0 if bone.endswith(("hip", "shoulder")) else 0.4 for bone in BONES]),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def forward(self, estimates: Estimates, examples: Examples, has_translation: Tensor) -> dict[str, Tensor]:
        present, mask = examples.samples.present, examples.mask
        truth, measured = examples.bones[:, :, _JOINTS], present @ self.carries
        terms = {
            name: _mean(self._bones(own, truth, measured), mask) for name, own in estimates.experts.items()
        }
        others = present.sum(2) > present[:, :, PELVIS]
        terms["pelvis"] = 0.5 * _mean(
            (estimates.pelvis - examples.bones[:, :, 0]).flatten(2).norm(dim=2), mask & others
        )

        height, _, change, suggested = estimates.height.unbind(2)
        true = examples.height
        changes = (change[:, 1:] - true.diff(dim=1)).abs()
        terms["height"] = _mean((height - true).abs() + 0.2 * (suggested - true).abs(), mask) + 3 * _mean(
            changes, mask[:, 1:]
        )
        travel = (_travel(estimates.experts[name].travel, examples.travel) for name in ("body", "legs"))
        terms["travel"] = _mean(sum(travel), mask & has_translation[:, None])  # type: ignore[arg-type]
        return terms

    def _bones(self, estimate: Estimate, truth: Tensor, measured: Tensor) -> Tensor:
        """Distances of the matrices and of the joints, and Laplace's likelihood for the expected error."""
        own = estimate.which
        errors, unknown = (estimate.bones - truth[:, :, own]).flatten(3), 1 - measured[:, :, own]
        angles = errors.norm(dim=3)
        places = (errors * unknown[..., None]).flatten(2) @ self.levers[own].flatten(0, 1)
        likelihood = angles.detach() * (-estimate.log_error).exp() + estimate.log_error
        each = angles * (0.1 + 0.9 * unknown) * self.emphasis[own] + 0.02 * likelihood
        return each.sum(2) + 0.5 * places.unflatten(2, (-1, 3)).norm(dim=3).sum(2)


def _travel(estimate: Tensor, truth: Tensor) -> Tensor:
    contacts = binary_cross_entropy_with_logits(estimate[..., 3:], truth[..., 3:], reduction="none")
    return 2 * (estimate - truth)[..., :3].norm(dim=2) + 0.2 * contacts.sum(2)


def _levers() -> Tensor:
    """(bones, 9, 24 * 3): the joints' positions are a linear map of the bones' matrices."""
    levers = torch.zeros(len(_JOINTS), 3, 3, len(SKELETON), 3)
    for end, chain in enumerate(SKELETON.chains):
        for upper, lower in pairwise(chain):
            if upper in _JOINTS:
                offset = torch.tensor(SKELETON.offsets[lower])
                levers[_JOINTS.index(upper), :, :, end] = torch.eye(3)[:, None] * offset[:, None]
    return levers.flatten(1, 2).flatten(2)


def _mean(values: Tensor, mask: Tensor) -> Tensor:
    return (values * mask).sum() / mask.sum().clamp(min=1)
