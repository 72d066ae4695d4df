import pytest
import torch

import zoo


@pytest.fixture
def values():
    torch.manual_seed(0)
    return torch.randn(3, 9, 5)


def test_a_block_carries_its_state_and_starts_each_sequence_from_its_own(values):
    block, start = zoo.LSTMBlock(5, 4, 2, initialised=True), 9 * torch.randn(3, 2)
    whole = block(values, start=start)
    early, state = block.advance(values[:, :4], block.initial_state(3, start))
    torch.testing.assert_close(torch.cat([early, block.advance(values[:, 4:], state)[0]], 1), whole)
    shared = block(values, start=start[1])
    assert [torch.allclose(a, b, atol=1e-6) for a, b in zip(shared, whole, strict=True)] == [
        False,
        True,
        False,
    ]


def test_a_bidirectional_block_skips_the_padding(values):
    block, start = zoo.LSTMBlock(5, 4, 2, bidirectional=True, initialised=True), torch.randn(3, 2)
    torch.testing.assert_close(block(values, (4, 9, 6), start)[:1, :4], block(values[:1, :4], (4,), start[0]))


@pytest.mark.parametrize("place", ["input_dropout", "dropout", "layer_dropout"])
def test_each_dropout_acts_in_training_alone(values, place):
    block = zoo.LSTMBlock(5, 4, 2, **{place: 0.5})
    assert not block(values).equal(block(values)) and block.eval()(values).equal(block(values))


def test_what_would_be_silently_wrong_is_refused(values):
    both_ways = zoo.LSTMBlock(5, 4, 2, bidirectional=True)
    with pytest.raises(TypeError, match="lengths"):
        both_ways(values)
    with pytest.raises(TypeError, match="cannot advance"):
        both_ways.advance(values, both_ways.initial_state(3))
    with pytest.raises(TypeError, match="needs start"):
        zoo.LSTMBlock(5, 4, 2, initialised=True)(values)
