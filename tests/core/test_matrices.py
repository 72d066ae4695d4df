import pytest
import torch

import zoo
from tests.models.batches import truthful
from zoo.models.aagc import AAGC


@pytest.mark.parametrize("name", ["a3gc", "ggru", "aagc", "aagc_tp"])
def test_one_frame_is_that_frame_of_all(name):
    model, batch = zoo.create_model(name, "smoke").eval(), truthful(2, 6)
    torch.testing.assert_close(vars(model.at(batch, 3)), vars(model(batch)[:, 3]), atol=1e-4, rtol=0)


def test_the_online_mode_keeps_to_the_forward_of_a_subclass():
    class Still(AAGC):
        def forward(self, batch):
            return self.pose(torch.eye(3).expand(*batch.mask.shape, 15, 3, 3), batch)

    model, batch = Still(hidden=2).eval(), truthful(1, 6)
    torch.testing.assert_close(vars(model.infer(batch, "online")), vars(model(batch)))
