"""Against a server on loopback."""

import shutil

import pytest

from tests.data.servers import serving, zipped
from tests.formats.text_writers import amc_text, asf_text
from zoo.data.sources.acclaim import CMU_ARCHIVE, Cmu
from zoo.data.sources.open import Open
from zoo.errors import UserError

FILES = {"/01/01.asf": asf_text(), "/01/01_01.amc": amc_text(9), "/01/01_02.amc": amc_text(9, seed=1)}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("zoo.data.sources.acclaim.BENCHMARK_TAKES", ["01_01", "01_02"])
    with serving(dict(FILES)) as server:
        yield server


def fetched(root):
    return {f"/01/{path.name}": path.read_text() for path in root.glob("01/0*")}


def test_only_when_asked_and_only_once(server, tmp_path):
    with pytest.raises(UserError, match=r"data\.download=true"):
        Cmu(tmp_path / "cmu", url=server.url).takes()
    assert not server.requests
    for _ in range(2):
        assert len(Cmu(tmp_path / "cmu", True, server.url).takes()) == 2
    assert fetched(tmp_path / "cmu") == FILES and len(server.requests) == 3


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_connection_is_resumed(server, tmp_path, ranges):
    server.most, server.ranges = 500, ranges
    with pytest.raises(UserError, match=r"closed early.*again"):
        Cmu(tmp_path, True, server.url).takes()
    assert list(fetched(tmp_path)) == ["/01/01.asf"]
    server.most, server.requests = None, []
    Cmu(tmp_path, True, server.url).takes()
    assert server.requests[0] == ("/01/01_01.amc", f"bytes={1500 if ranges else 500}-")
    assert fetched(tmp_path) == FILES


def test_a_stale_part_is_fetched_anew(server, tmp_path):
    (tmp_path / "01").mkdir()
    (tmp_path / "01/.01.asf.partial").write_text("x" * 10**5)
    (tmp_path / "01/.01_01.amc.partial").write_text("x" * 1000)
    Cmu(tmp_path, True, server.url).takes()
    assert fetched(tmp_path) == FILES


@pytest.mark.parametrize(
    ("page", "message"), [("<html>Please log in</html>", "not usable"), (None, "answered 404")]
)
def test_what_does_not_parse_is_not_kept(server, tmp_path, page, message):
    del server.files["/01/01_02.amc"]
    server.files |= {"/01/01_02.amc": page} if page else {}
    with pytest.raises(UserError, match=message):
        Cmu(tmp_path, True, server.url).takes()
    assert sorted(fetched(tmp_path)) == ["/01/01.asf", "/01/01_01.amc"]


def test_a_range_that_starts_in_the_wrong_place_is_not_appended(server, tmp_path):
    server.shift = 3
    (tmp_path / "01").mkdir()
    (tmp_path / "01/.01_01.amc.partial").write_text(FILES["/01/01_01.amc"][:200])
    Cmu(tmp_path, True, server.url).takes()
    assert fetched(tmp_path) == FILES


def cmu_archive():
    members = {f"any/where{path}": text for path, text in FILES.items()}
    others = {"01_03.amc": amc_text(9), "7\\07.ASF": asf_text(), "7\\07_01.AMC": amc_text(9)}
    return zipped(members | others | {"__MACOSX/._01_01.amc": "x", "README": "x"})


def visible(root):
    return sorted(path.relative_to(root).as_posix() for path in root.rglob("[!.]*") if path.is_file())


def test_the_address_of_cmus_own_site_stands_for_its_archive():
    assert Cmu("a").url == Cmu("a", url="http://mocap.cs.cmu.edu/subjects/").url == CMU_ARCHIVE


def test_the_benchmark_is_taken_from_an_archive_that_arrives_in_pieces(server, tmp_path):
    server.files, server.most = {"/all.zip": cmu_archive()}, 300
    source = Cmu(tmp_path, True, f"{server.url}/all.zip")
    with pytest.raises(UserError, match="closed early"):
        source.takes()
    assert not visible(tmp_path)
    server.most, server.requests = None, []
    assert len(source.takes()) == len(source.takes()) == 2
    assert server.requests == [("/all.zip", "bytes=900-")]
    assert fetched(tmp_path) == FILES and len(visible(tmp_path)) == 3 and not list(tmp_path.glob("*.zip"))


def test_an_archive_that_lacks_a_take_is_not_fetched_over_and_over(server, tmp_path):
    server.files = {"/all.zip": zipped({"01.asf": asf_text(), "01_01.amc": amc_text(9)})}
    for _ in range(2):
        assert len(Cmu(tmp_path, True, f"{server.url}/all.zip").takes()) == 1
    assert len(server.requests) == 1


def test_open_keeps_the_benchmark_apart_and_fetches_again_only_what_is_lost(server, tmp_path):
    people = ("Female1", "Male1", "Male2")
    server.files = {f"/{who}_bvh.zip": zipped({f"a/{who}_A1.bvh": "x", "a.exe": "x"}) for who in people}
    server.files["/allasfamc.zip"] = cmu_archive()
    source = Open(tmp_path, True, server.url)
    assert len(source.takes()) == 7 and len(source.test_sets()["cmu"].takes()) == 2
    assert visible(tmp_path) == [
        *(f"accad/{who}/{who}_A1.bvh" for who in people),
        *(f"cmu{path}" for path in FILES),
        *(f"cmu_more/{name}" for name in ("01/01.asf", "01/01_03.amc", "07/07.asf", "07/07_01.amc")),
    ]
    assert len(server.requests) == 4
    shutil.rmtree(tmp_path / "accad/Male1")
    assert len(source.takes()) == 7 and server.requests[4:] == [("/Male1_bvh.zip", None)]


def test_evaluating_on_open_fetches_the_benchmark_alone(server, tmp_path, cli):
    server.files = {"/allasfamc.zip": zipped({"02.asf": asf_text(), "02_01.amc": amc_text(60)})}
    where = ("data=open", "data.root=sets", "data.download=true", f"data.url={server.url}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("zoo.data.sources.acclaim.BENCHMARK_TAKES", ["02_01"])
        cli("evaluate", "ckpt=livepose", *where, "out=out", "tracking.enabled=false")
    assert visible(tmp_path / "sets") == ["cmu/02/02.asf", "cmu/02/02_01.amc"]
