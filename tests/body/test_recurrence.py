import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.body.recurrence import recur


@given(st.integers(0, 1000), st.integers(1, 40), st.booleans())
def test_values_and_gradients_equal_those_of_the_loop(seed, frames, constant):
    torch.manual_seed(seed)
    factor = torch.rand((1, 1, 3) if constant else (2, frames, 3))
    inputs = [
        part.double().requires_grad_() for part in (factor, torch.randn(2, frames, 3), torch.randn(2, 3))
    ]
    factor, term, start = inputs
    steps = [start]
    for keep, add in zip(factor.expand_as(term).unbind(1), term.unbind(1), strict=True):
        steps.append(keep * steps[-1] + add)
    results = recur(*inputs), torch.stack(steps[1:], 1)
    torch.testing.assert_close(*((x, *torch.autograd.grad(x.square().sum(), inputs)) for x in results))
