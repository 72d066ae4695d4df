import pytest
import roma
import torch
from torch.nn.functional import normalize

from tests.data.camera_writers import seeded
from zoo.sensors.camera.registration import Bones, best_lag, register

ROTATION = roma.rotvec_to_rotmat(torch.tensor([1.0, -2.0, 0.5]))


def wandering(frames):
    return normalize(torch.randn(frames, 4, 3, generator=seeded()).cumsum(0), dim=-1)


@pytest.mark.parametrize("lag", [-20, 0, 45])
def test_registration_finds_the_rotation_and_the_lag(lag):
    worn = wandering(200)
    seen = worn[50 + lag : 130 + lag] @ ROTATION.T
    seen[::7, 1] = 0
    found = register(Bones.of(seen), Bones.of(worn[50:]))
    assert found.lag == lag and torch.allclose(found.rotation, ROTATION, atol=1e-4)


def test_the_search_by_fft_agrees_with_trying_each_lag():
    worn = wandering(400)
    seen = normalize(worn[23:380] @ ROTATION.T + 0.05 * torch.randn(357, 4, 3, generator=seeded(1)), dim=-1)
    seen, worn = Bones.of(seen), Bones.of(worn)
    assert (
        best_lag(seen, worn) == max(range(-10, 60), key=lambda lag: register(seen, worn, lag).evidence) == 23
    )


def test_standing_still_is_no_evidence():
    still = Bones.of(wandering(1).expand(300, -1, -1))
    found = register(still, still)
    assert found.error < 1e-3 and abs(found.evidence) < 1e-3
