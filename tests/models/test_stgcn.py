from dataclasses import replace

import pytest
import torch

import zoo
from tests.models.batches import truthful
from zoo.body.skeleton import CORE_NAMES

CONVS = {
    "GCNConv": {},
    "GATv2Conv": {"heads": 2},
    "SAGEConv": {"aggr": "max"},
    "GraphConv": {},
    "ChebConv": {"K": 3},
    "TransformerConv": {},
}


def stgcn(conv="GCNConv", **settings):
    torch.manual_seed(0)
    model = zoo.create_model("stgcn", "smoke", conv=conv, conv_args=CONVS[conv], **settings).eval()
    torch.nn.init.normal_(model.head)
    return model


@pytest.mark.parametrize("conv", CONVS)
def test_a_sequence_gives_the_same_alone_and_in_a_padded_batch(conv):
    model, batch = stgcn(conv), replace(truthful(2, 7), lengths=(7, 4))
    alone = zoo.Batch.of(batch.orientation[1:, :4], batch.acceleration[1:, :4])
    assert type(model.blocks[0].spatial).__name__ == conv
    torch.testing.assert_close(model.core(batch)[1:, :4], model.core(alone))
    model.loss(batch).backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())


def test_a_reading_travels_one_bone_in_each_block():
    model, batch = stgcn(blocks=2), truthful(1, 3)
    torch.nn.init.zeros_(model.embed_all.weight)
    shaken = replace(batch, acceleration=batch.acceleration.clone())
    shaken.acceleration[:, :, batch.sensors.index("left_forearm")] += 10
    changes = (model.core(shaken) - model.core(batch)).abs().amax((0, 1, 3, 4))
    reached = {name for name, change in zip(CORE_NAMES, changes, strict=True) if change > 1e-6}
    assert reached == {"left_elbow", "left_shoulder", "left_collar"}


def test_it_trains_in_mixed_precision():
    model, batch = stgcn(), truthful(2, 4)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        rough = model.loss(batch)
    rough.backward()
    torch.testing.assert_close(rough, model.loss(batch), rtol=0.02, atol=0)


@pytest.mark.parametrize(
    ("conv", "arguments", "message"),
    [
        ("gatv2conv", {}, "Did you mean GATv2Conv"),
        ("Linear", {}, "not a message-passing layer"),
        ("os.system", {}, "not a message-passing layer"),
        ("ChebConv", {}, "cannot work.*'K'"),
        ("GINConv", {}, "cannot work"),
        ("RGCNConv", {"num_relations": 2}, "cannot work"),
        ("GCNConv", {"heads": 2}, "cannot work.*heads"),
        ("GCNConv", {"cached": True}, "depends on the others"),
        ("ChebConv", {"K": 10**9}, r"conv_args\.K=1000000000"),
        ("GCNConv", [2], "must be keyword arguments"),
    ],
)
def test_a_convolution_that_cannot_work_is_refused(conv, arguments, message):
    with pytest.raises(zoo.UserError, match=message):
        zoo.create_model("stgcn", "smoke", conv=conv, conv_args=arguments)
