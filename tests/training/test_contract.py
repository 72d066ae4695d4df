import pytest

import zoo
from zoo.training.contract import Contract


@pytest.fixture(scope="module", params=zoo.list_models())
def contract(request):
    return Contract(request.param)


@pytest.mark.parametrize("check", Contract.checks())
def test_every_entry_keeps_the_contract(contract, check):
    getattr(contract, check)()
