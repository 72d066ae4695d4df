import pytest

import zoo
from zoo.errors import UserError
from zoo.models.aagc import AAGC
from zoo.nn.graph.cells import GraphLSTM


def rates(model):
    return {(cell.input_dropout, cell.dropout) for cell in model.modules() if isinstance(cell, GraphLSTM)}


@pytest.mark.parametrize(("name", "hidden"), [("aagc", 2), ("aagc_tp", [2, 2, 2])])
def test_the_papers_cells_drop_their_input_and_their_state_at_different_rates(name, hidden):
    assert rates(zoo.create_model(name, hidden=hidden)) == {(0.2, 0.3)}


def test_without_a_rate_of_its_own_the_input_has_the_states():
    assert rates(AAGC(hidden=2, cell_dropout=0.4)) == {(0.4, 0.4)}


def test_a_bad_rate_is_named():
    with pytest.raises(UserError, match=r"model\.cell_input_dropout="):
        AAGC(hidden=2, cell_input_dropout=1)
