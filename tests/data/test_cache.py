import os
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.data.modules import Counting
from zoo.body.body import Body
from zoo.data.cache import open_store
from zoo.errors import UserError


@pytest.fixture
def source(tmp_path):
    return Counting(tmp_path / "files", {"a_1": 20, "b_1": 30})


@pytest.fixture
def opened(tmp_path):
    return lambda source, body=None: open_store("set", source, body or Body(), tmp_path / "cache")


def test_files_are_converted_once(source, opened):
    first = opened(source)
    os.utime(source.root / "a_1.txt", (0, 0))
    assert opened(source).folder == first.folder
    assert source.reads == 2
    assert [(clip.subject, clip.start, clip.length) for clip in first.clips] == [("a", 0, 20), ("b", 20, 30)]
    assert first.columns["translation"][25, 0] == pytest.approx(1.05)


def test_the_key_follows_content_even_if_size_and_time_stay(source, opened):
    path = source.root / "a_1.txt"
    opened(source)
    stat = path.stat()
    path.write_text("21")
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert opened(source).clips[0].length == 21


def test_the_key_follows_settings_and_body_but_not_the_place(source, opened, tmp_path):
    other = Body()
    other.name = "other"
    first = opened(source).folder
    assert len({first, opened(Counting(source.root, scale=2)).folder, opened(source, other).folder}) == 3
    assert opened(Counting(tmp_path / "copy", {"a_1": 20, "b_1": 30})).folder == first


def test_an_interrupted_conversion_leaves_nothing_behind(source, opened, tmp_path, monkeypatch):
    read = source.read

    def interrupted(path):
        if source.reads:
            raise KeyboardInterrupt
        return read(path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(source, "read", interrupted)
        opened(source)
    assert not [path for path in (tmp_path / "cache").iterdir() if path.is_dir()]
    assert opened(source).frames == 50


@pytest.mark.parametrize("name", ["rotations", "index.json", "offsets.npy"])
def test_a_damaged_store_is_rebuilt_past_a_killed_runs_remains(source, opened, name):
    folder = opened(source).folder
    (folder / name).write_bytes((folder / name).read_bytes()[:40])
    folder.with_name(folder.name + ".partial").mkdir()
    assert opened(source).frames == 50
    assert source.reads == 4


@pytest.mark.parametrize("text", ["{", "[1]", '{"x": 1}'])
def test_a_damaged_memo_of_digests_is_ignored(source, opened, tmp_path, text):
    folder = opened(source).folder
    (tmp_path / "cache" / "set.digests.json").write_text(text)
    assert opened(source).folder == folder


def test_parallel_runs_share_one_conversion(source, opened):
    with ThreadPoolExecutor(4) as pool:
        stores = list(pool.map(opened, [source] * 4))
    assert source.reads == 2
    assert {store.frames for store in stores} == {50}


def test_a_broken_file_is_skipped_with_a_warning_every_time(source, opened, caplog):
    (source.root / "a_1.txt").write_text("x")
    assert [opened(source).frames for _ in range(2)] == [30, 30]
    assert caplog.text.count("a_1.txt: not a number") == 2
    (source.root / "b_1.txt").write_text("x")
    with pytest.raises(UserError, match="None of the 2"):
        opened(source)


def test_a_cache_that_cannot_be_made_is_a_plain_error(source, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="cache=DIR"):
        open_store("set", source, Body(), tmp_path / "file" / "cache")


def test_workers_get_a_store_without_its_arrays(source, opened):
    store = opened(source)
    assert store.columns["rotations"].nbytes > 40_000 > 10 * len(pickle.dumps(store))


def stores(tmp_path):
    return {path for path in (tmp_path / "cache").iterdir() if path.is_dir()}


def test_only_new_and_changed_files_are_converted(source, opened, tmp_path):
    Counting(source.root, {"c_1": 25, "d_1": 26, "e_1": 27})
    opened(source)
    Counting(source.root, {"a_2": 40, "d_1": 16})
    (source.root / "b_1.txt").unlink()
    store = opened(source)
    assert source.reads == 5 + 2 and stores(tmp_path) == {store.folder}
    fresh = open_store("set", source, Body(), tmp_path / "other")
    for name in ("index.json", "offsets.npy", *store.columns):
        assert (store.folder / name).read_bytes() == (fresh.folder / name).read_bytes()


def test_a_store_is_not_deleted_while_it_is_open(source, opened, tmp_path):
    first = pickle.loads(pickle.dumps(opened(source)))  # as a worker has it
    Counting(source.root, {"c_1": 25})
    second = opened(source)
    assert first.columns["translation"].shape == (50, 3)
    del first
    assert opened(source).folder == second.folder and stores(tmp_path) == {second.folder}


def test_unrelated_stores_stay_up_to_a_number_and_an_age(source, opened, tmp_path, monkeypatch):
    monkeypatch.setattr("zoo.data.cache.KEPT_STORES", 3)
    folders = []
    for scale in range(1, 5):
        folders.append(opened(Counting(source.root, scale=scale)).folder)
        os.utime(folders[-1] / "used", (time.time() - 100 + scale,) * 2)
    assert stores(tmp_path) == set(folders[1:])
    os.utime(folders[1] / "used", (0, 0))
    (tmp_path / f"cache/set-v2-{'0' * 16}.partial").mkdir()
    opened(Counting(source.root, scale=4))
    assert stores(tmp_path) == set(folders[2:])


def test_the_fingerprint_is_that_of_0_1_0_whose_store_is_left_alone(source, opened, tmp_path):
    old = tmp_path / "cache/set-691be5381e21ea60"
    old.mkdir(parents=True)
    store = opened(source)
    assert store.fingerprint == "691be5381e21ea60" and stores(tmp_path) == {old, store.folder}
