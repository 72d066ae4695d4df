from dataclasses import replace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import zoo
from zoo.core.recipe import Recipe
from zoo.core.registry import recipe_of
from zoo.models.aagc import LONGITUDINAL_WEIGHTS


def test_the_papers_schedules():
    a3gc = recipe_of("a3gc", "paper").for_data(frames=16 * 300 * 50)
    assert (a3gc.batch, a3gc.frames, a3gc.patience, a3gc.next_validation(0)) == (16, 300, 3, 50)
    assert [a3gc.rate(step) for step in (0, 49, 50, 100)] == pytest.approx([1e-3, 1e-3, 8e-4, 6.4e-4])
    aagc = recipe_of("aagc", "paper").for_data(frames=10**6)
    assert (aagc.rate(1999), aagc.rate(2000), aagc.clip) == pytest.approx((1e-3, 9.6e-4, 1))


def test_cosine_with_warmup():
    recipe = Recipe(steps=100, lr=1.0, warmup=0.09)
    assert (recipe.rate(0), recipe.rate(50), recipe.rate(100)) == pytest.approx((0.1, 0.5, 0))


@given(st.integers(1, 500), st.integers(0, 20), st.integers(1, 600))
def test_validations_advance_and_end_on_the_last_step(steps, validations, epoch):
    recipe, points = Recipe(steps=steps, validations=validations, epoch_steps=epoch), [0]
    while points[-1] < steps:
        points.append(recipe.next_validation(points[-1]))
        assert points[-1] > points[-2]
    assert points[-1] == steps and (not validations or len(points) - 1 <= validations)


def test_longitudinal_weights_are_the_papers_and_can_be_switched_off():
    assert LONGITUDINAL_WEIGHTS == [1, 1, 0.25, 1, 1, 0.25, 0.25, 0.25, 0.5, 0.5, 0.25, 0.5, 0.5, 0.5, 0.5]
    batch = zoo.Batch.of(torch.zeros(1, 2, 6, 3, 3), torch.zeros(1, 2, 6, 3))
    ones = torch.ones(1, 2, 15, 9)
    for switch, total in ((True, 8.25), (False, 15)):
        model = zoo.create_model("aagc", "smoke", loss_weights=switch, error="squared")
        assert model.weighted(ones, 0 * ones, replace(batch)) == pytest.approx(9 * total)
