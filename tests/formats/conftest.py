import tarfile

import pytest


@pytest.fixture(scope="session")
def cmu_takes(reference, tmp_path_factory):
    """A folder with CMU's real 02.asf and 02_01.amc."""
    folder, wanted = tmp_path_factory.mktemp("cmu"), {"02.asf", "02_01.amc"}
    with tarfile.open(reference / "cmu.tar.xz", "r|xz") as archive:
        for member in archive:
            name = member.name.rpartition("/")[2]
            if name in wanted:
                (folder / name).write_bytes(archive.extractfile(member).read())
                wanted.remove(name)
            if not wanted:
                break
    return folder
