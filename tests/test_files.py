import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo import UserError
from zoo.files import atomic, check_new, decode, read_text, write_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]


@given(
    st.lists(st.text("abc 1.,;", max_size=9), max_size=5),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_text_reads_the_same_however_it_was_saved(lines, encoding, end):
    lines = ["Müller 20°", *lines]
    assert decode(end.join(lines).encode(encoding)) == "\n".join(lines)


def test_missing_empty_and_oversized_files_are_named(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "large").write_text("x" * 11)
    for name, cause in (("absent", "no such file"), ("empty", "is empty"), ("large", "over the limit")):
        with pytest.raises(UserError, match=f"{name}: .*{cause}"):
            read_text(tmp_path / name, max_bytes=10)


def test_a_size_just_over_the_limit_does_not_read_as_the_limit(tmp_path):
    (tmp_path / "rig.yaml").write_bytes(b"#" * (2**20 + 1))
    with pytest.raises(UserError, match=r"1\.1 MB is over the limit of 1 MB"):
        read_text(tmp_path / "rig.yaml", max_bytes=2**20)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_text(tmp_path / "kept.txt", "old")
    with pytest.raises(UserError, match="No space"), atomic(tmp_path / "kept.txt") as partial:
        partial.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]


def test_only_true_allows_overwriting(tmp_path):
    (tmp_path / "taken").touch()
    check_new(tmp_path / "taken", True)
    for value, cause in ((False, "already exists"), ("no", "overwrite=no is not known")):
        with pytest.raises(UserError, match=cause):
            check_new(tmp_path / "taken", value)
