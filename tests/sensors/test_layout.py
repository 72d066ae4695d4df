import pytest

from zoo import UserError
from zoo.sensors.layout import LAYOUTS, as_layout, layout_name


def test_names_and_lists():
    assert as_layout("pelvis_shins") == ("left_shin", "right_shin", "pelvis")
    assert as_layout(["pelvis", "head"]) == ("pelvis", "head") and as_layout("head") == ("head",)
    assert [len(sites) for sites in LAYOUTS.values()] == [6, 15, 3, 7, 9, 3]
    assert [layout_name(sites[::-1]) for sites in LAYOUTS.values()] == list(LAYOUTS)
    assert layout_name(["pelvis", "head"]) == "head+pelvis"


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([], "empty"),
        (["head", "head"], "head twice"),
        (["left_shn"], "Did you mean left_shin"),
        ("lowerbody", "Did you mean lower_body"),
        (6, "or one layout: six"),
        ({"head", "pelvis"}, "no order"),
    ],
)
def test_mistakes(value, message):
    with pytest.raises(UserError, match=message):
        as_layout(value)
