import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from zoo.errors import UserError
from zoo.nn.graph.fused import product as products
from zoo.nn.graph.fused.product import product, times

SIZES = st.sampled_from([1, 15, 64, 130])


def laid_out(shape, layout):
    if layout == "transposed":
        return torch.randn(shape[0], shape[2], shape[1]).mT
    return torch.randn(*shape[:2], shape[2] + (layout == "sliced"))[..., : shape[2]]


@settings(max_examples=30)
@given(
    SIZES, SIZES, SIZES, st.lists(st.sampled_from(["plain", "transposed", "sliced"]), min_size=2, max_size=2)
)
def test_any_layout_gives_the_plain_product(rows, inner, columns, layouts):
    torch.manual_seed(0)
    left, right = laid_out((2, rows, inner), layouts[0]), laid_out((2, inner, columns), layouts[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZOO_MATMUL", "onednn")
        patch.setattr(products, "_MIN_MULTIPLICATIONS", 0)
        for result in (product(left, right), times(right, 40)(left)):
            torch.testing.assert_close(result, left @ right, atol=1e-4, rtol=1e-4)


@pytest.mark.skipif(not products._HAS_ONEDNN, reason="no oneDNN for this processor")
def test_onednn_gets_only_dense_weights_and_can_be_turned_off(monkeypatch):
    given = []
    monkeypatch.setenv("ZOO_MATMUL", "onednn")
    monkeypatch.setattr(products, "_linear", lambda left, weights: given.extend(weights))
    left, right = torch.randn(2, 128, 128), laid_out((2, 128, 128), "sliced")
    product(left, right)
    assert [weight.is_contiguous() for weight in given] == [True, True]
    with torch.backends.mkldnn.flags(enabled=False, allow_tf32=None):
        assert torch.equal(product(left, right), torch.bmm(left, right))
    monkeypatch.setenv("ZOO_MATMUL", "torch")
    assert torch.equal(product(left, right), torch.bmm(left, right))
    monkeypatch.setenv("ZOO_MATMUL", "blas")
    with pytest.raises(UserError, match="ZOO_MATMUL"):
        product(left, right)
