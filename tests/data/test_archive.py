import stat
import zipfile

import pytest

from tests.data.servers import serving, zipped
from zoo.data import archive
from zoo.errors import UserError


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Fetches the .txt members of an archive, and returns every visible file in or near their folder."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    root = tmp_path / "deep/root"

    def run(content):
        with serving({"/a.zip": content}) as server:
            archive.fetch_archive(
                f"{server.url}/a.zip", root, "a.zip", lambda name: [root / name] * name.endswith(".txt")
            )
        files = [path for path in tmp_path.rglob("[!.]*") if not path.is_dir()]
        return {path.relative_to(root).as_posix(): path.read_text() for path in files}

    return run


def left_behind(tmp_path):
    return [path.name for path in (tmp_path / "deep/root").iterdir() if path.suffix != ".lock"]


def test_the_archives_paths_and_links_are_not_followed(fetch, tmp_path):
    link = zipfile.ZipInfo("link.txt")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    members = {
        "../a.txt": "a",
        f"{tmp_path}/b.txt": "b",
        "..\\..\\c.txt": "c",
        link: "..",
        "link.txt/d.txt": "d",
    }
    assert fetch(zipped(members)) == {f"{name}.txt": name for name in "abcd"}


def test_the_users_files_stay_and_a_repeated_name_counts_once(fetch, tmp_path, caplog):
    (tmp_path / "deep/root").mkdir(parents=True)
    (tmp_path / "deep/root/a.txt").write_text("mine")
    assert fetch(zipped({"a.txt": "a", "2/b.txt": "2", "1/b.txt": "1"})) == {"a.txt": "mine", "b.txt": "1"}
    assert "'2/b.txt' is left out" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html>Please log in</html>", "not a zip archive"),
        (zipped({"a.txt": "fine", "b.txt": "good"}, zipfile.ZIP_STORED).replace(b"good", b"evil"), "damaged"),
        (zipped({"a.txt": "0" * 10**6}), "100 times its own size"),
        (zipped({"a.txt": "a"}, zipfile.ZIP_BZIP2), "other than deflate"),
        (zipped({"a.bin": "a"}), "none of the files"),
    ],
    ids=["page", "checksum", "bomb", "method", "unrelated"],
)
def test_nothing_is_kept_of_a_bad_archive(fetch, tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        fetch(content)
    assert not left_behind(tmp_path)


@pytest.mark.parametrize(
    "limit", ["MAX_ARCHIVE_BYTES", "MAX_MEMBERS", "MAX_MEMBER_BYTES", "MAX_UNPACKED_BYTES"]
)
def test_limits(fetch, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(archive, limit, 1)
    with pytest.raises(UserError, match="the limit of"):
        fetch(zipped({"a.txt": "aa", "b.txt": "bb"}))
    assert not left_behind(tmp_path)


def test_a_member_cannot_grow_past_its_declared_size(fetch, tmp_path):
    true, claimed = ((10**6).to_bytes(4, "little"), (10).to_bytes(4, "little"))
    with pytest.raises(UserError, match="damaged"):
        fetch(zipped({"a.txt": "0" * 10**6}).replace(true, claimed))
    assert not left_behind(tmp_path)


def test_a_full_disk_keeps_the_archive_for_the_next_try(fetch, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(UserError, match="No space left"):
        patch.setattr(archive.shutil, "copyfileobj", full)
        fetch(zipped({"a.txt": "first"}))
    assert fetch(zipped({"a.txt": "second"})) == {"a.txt": "first"}
