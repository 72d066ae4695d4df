import gc
import os
import shutil
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

from zoo.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection goes through all of the imported libraries again


@pytest.fixture(scope="session", autouse=True)
def private_places(tmp_path_factory):
    """No test touches the user's cache or tracking store. One store serves all, since making one is slow."""
    folder = tmp_path_factory.mktemp("shared")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZOO_CACHE", str(folder / "cache"))
        patch.setenv("XDG_CACHE_HOME", str(folder / "home"))
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder / 'mlflow.db'}")
        patch.setenv("OMP_NUM_THREADS", "1")
        patch.setenv("ZOO_PICTURES", "false")  # tests that look at them say pictures=true
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each child process compiles zoo anew
        patch.delenv("ZOO_TRACEBACK", raising=False)
        torch.set_num_threads(1)
        yield folder


@pytest.fixture(scope="session")
def reference():
    """The folder of real recordings and parity vectors, which are not part of the project."""
    folder = os.environ.get("ZOO_REFERENCE_DATA")
    if not folder:
        pytest.skip("ZOO_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def cmu_takes(reference, tmp_path_factory):
    """A folder with CMU's real 02.asf, and its two walks 02_01.amc and 02_02.amc."""
    folder, wanted = tmp_path_factory.mktemp("cmu"), {"02.asf", "02_01.amc", "02_02.amc"}
    with tarfile.open(reference / "cmu.tar.xz", "r|xz") as archive:
        for member in archive:
            name = member.name.rpartition("/")[2]
            if name in wanted:
                (folder / name).write_bytes(archive.extractfile(member).read())
                wanted.remove(name)
            if not wanted:
                break
    return folder


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium without a GPU. Playwright's event loop would outlive a module in a wider scope."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH")
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in the test's folder. ``code=`` is the exit status it must have."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        capsys.readouterr()
        outcome = Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())
        assert code is None or outcome.code == code, outcome.err
        return outcome

    return run
