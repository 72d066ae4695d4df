import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo import UserError
from zoo.compare.clip_scores import ClipScores, by_subject, read_clips, write_clips

CLIPS = [
    ClipScores("a1", "a1", "a", 10, {"sip_deg": 1.0}),
    ClipScores("a2", "a2", "a", 30, {"sip_deg": 5.0}),
    ClipScores("b1", "b1", "b", 60, {"sip_deg": 9.0, "drift": 2.0}),
]


@given(st.text("a1=+,'\"| ё", min_size=1))
def test_the_file_keeps_what_it_is_given(tmp_path, name):
    sets = {name: [CLIPS[0]._replace(clip=name, subject=name)], "other set": CLIPS}
    write_clips(tmp_path / "clips.csv", sets)
    assert read_clips(tmp_path / "clips.csv") == sets


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("\n1,", "\n2,", "Upgrade"), ("5.0", "high", "line 3"), ("subject", "who", "damaged")],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, old, new, message):
    write_clips(file := tmp_path / "clips.csv", {"cmu": CLIPS})
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(UserError, match=message):
        read_clips(file)


def test_subjects_are_weighted_as_in_the_score():
    assert by_subject(CLIPS, "sip_deg", 5.0) == {"a": (2, 3.0), "b": (1, 9.0)}
    assert by_subject(CLIPS, "sip_deg", 7.0) == {"a": (40, 4.0), "b": (60, 9.0)}
    assert by_subject(CLIPS, "drift", 2.0) == {"b": (1, 2.0)}
    assert by_subject(CLIPS, "sip_deg", 6.0) == by_subject(CLIPS, "other", 5.0) == {}
