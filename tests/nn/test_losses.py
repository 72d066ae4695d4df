import pytest
import torch

import zoo


def test_the_cumulative_loss_weighs_a_lasting_error_more_than_a_flickering_one():
    truth, mask = torch.zeros(2, 54, 3), torch.ones(2, 54, dtype=torch.bool)
    lasting = truth + torch.tensor([0.6, 0.0, 0.8])
    flickering = lasting * (-1) ** torch.arange(54)[:, None]
    assert zoo.cumulative_loss(lasting, truth, mask) == pytest.approx(1 + 3 + 9 + 27)
    assert zoo.cumulative_loss(flickering, truth, mask) == pytest.approx(1 + 1 / 3 + 1 / 9 + 1 / 27)


def test_the_cumulative_loss_counts_only_its_mask():
    estimate = torch.ones(2, 30, 4, 3, requires_grad=True)
    mask = torch.arange(30) < torch.tensor([[4], [0]])
    assert zoo.cumulative_loss(estimate, 0 * estimate, mask).item() == pytest.approx(
        12 * (4 + 10 + 16 + 16) / 4
    )
    nothing = zoo.cumulative_loss(estimate, 0 * estimate, mask & False)
    assert nothing == 0 and nothing.requires_grad
